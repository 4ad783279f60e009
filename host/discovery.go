package host

import (
	"context"
	"strings"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	libp2phost "github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

const (
	queryTimeout      = 5 * time.Second
	maxPeersPerAnswer = 21 // a bucket, and the peer asked for
	maxAddrsPerPeer   = 8
	maxAddrBytes      = 300 // room for any DNS name
)

// newDHT starts the chain's own Kademlia DHT. Being in it is the rendezvous, so
// it stores nothing: provider records would outlive their nodes by days, and
// anyone could leave any number of them.
func (h *Host) newDHT() (*dht.IpfsDHT, error) {
	mode := dht.ModeServer // the automatic modes never serve on a private network
	if h.cfg.DHTClient {
		mode = dht.ModeClient
	}
	return dht.New(discreetHost{noDialHost{h.libp2p}, h.gate.private},
		dht.Mode(mode),
		dht.ProtocolPrefix(protocol.ID(strings.TrimSuffix(h.prefix, "/"))),
		dht.DisableValues(),
		dht.DisableProviders(),
		dht.RoutingTableFilter(func(_ any, p peer.ID) bool { return !h.gate.private.has(p) }),
		// A refresh dials every peer it hears of. See routing.go.
		dht.DisableAutoRefresh(),
	)
}

// discreetHost is the host as the DHT sees it: private peers have no addresses.
// Keeping them out of the routing table is not enough, since the DHT answers a
// request for one peer straight from the peerstore.
type discreetHost struct {
	libp2phost.Host
	private peerSet
}

func (h discreetHost) Peerstore() peerstore.Peerstore {
	return discreetPeerstore{h.Host.Peerstore(), h.private}
}

type discreetPeerstore struct {
	peerstore.Peerstore
	private peerSet
}

func (s discreetPeerstore) Addrs(p peer.ID) []multiaddr.Multiaddr {
	if s.private.has(p) {
		return nil
	}
	return s.Peerstore.Addrs(p)
}

func (s discreetPeerstore) PeerInfo(p peer.ID) peer.AddrInfo {
	return peer.AddrInfo{ID: p, Addrs: s.Addrs(p)}
}

// askForPeers takes one step of a walk: it asks a neighbour for the peers
// nearest to key. A whole lookup would dial twenty of them, however few we need.
func (h *Host) askForPeers(ctx context.Context, n neighbour, key peer.ID) ([]peer.AddrInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	messenger, err := dhtpb.NewProtocolMessenger(h.dht.MessageSender())
	if err != nil {
		return nil, err
	}
	answer, err := messenger.GetClosestPeers(ctx, n.id, key)
	if err != nil {
		return nil, err
	}
	var found []peer.AddrInfo
	for _, p := range answer[:min(len(answer), maxPeersPerAnswer)] {
		if p.ID != h.ID() && p.ID != "" && len(p.ID) <= maxAddrBytes {
			found = append(found, peer.AddrInfo{ID: p.ID, Addrs: credibleAddrs(p.Addrs, n.addr)})
		}
	}
	return found, nil
}

// credibleAddrs picks a few of the addresses told by the peer at source. None
// is nearer to us than the teller: another machine's loopback is not ours, and
// the Internet has no business sending us into our private network.
func credibleAddrs(addrs []multiaddr.Multiaddr, source multiaddr.Multiaddr) []multiaddr.Multiaddr {
	var kept []multiaddr.Multiaddr
	for _, web := range []bool{false, true} {
		for _, addr := range addrs {
			if isWeb(addr) == web && len(kept) < maxAddrsPerPeer && len(addr.Bytes()) <= maxAddrBytes && distance(addr) >= distance(source) {
				kept = append(kept, addr)
			}
		}
	}
	return kept
}

// distance is 0 for this machine, 1 for a private network and 2 for the Internet.
func distance(addr multiaddr.Multiaddr) int {
	switch {
	case manet.IsIPLoopback(addr) || manet.IsIPUnspecified(addr):
		return 0
	case manet.IsPublicAddr(addr):
		return 2
	default:
		return 1
	}
}

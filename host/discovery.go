package host

import (
	"context"
	"crypto/rand"
	"strings"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

const (
	queryTimeout      = 5 * time.Second
	maxPeersPerAnswer = 20
	maxAddrsPerPeer   = 8
	maxAddrBytes      = 300 // room for any DNS name
)

// newDHT starts the chain's own Kademlia DHT. Being in it is the rendezvous, so
// it stores nothing: provider records would outlive their nodes by days, and
// anyone could leave any number of them.
func (h *Host) newDHT() (*dht.IpfsDHT, error) {
	return dht.New(noDialHost{h.libp2p},
		// The automatic modes never serve on a private network.
		dht.Mode(dht.ModeServer),
		dht.ProtocolPrefix(protocol.ID(strings.TrimSuffix(h.prefix, "/"))),
		dht.DisableValues(),
		dht.DisableProviders(),
		// A refresh dials every peer it hears of. See syncRoutingTable.
		dht.DisableAutoRefresh(),
	)
}

// syncRoutingTable makes the routing table list the DHT servers that we are
// connected to, so that our answers name only live nodes. It returns them.
func (h *Host) syncRoutingTable(peers []neighbour) (servers []neighbour) {
	table := h.dht.RoutingTable()
	for _, p := range table.ListPeers() {
		if h.libp2p.Network().Connectedness(p) != network.Connected {
			table.RemovePeer(p)
		}
	}
	for _, n := range peers {
		if id, err := h.libp2p.Peerstore().FirstSupportedProtocol(n.id, h.ProtocolID("kad")); err == nil && id != "" {
			servers = append(servers, n)
			// A full bucket refuses the peer, as it should.
			_, _ = table.TryAddPeer(n.id, true, false)
		}
	}
	return servers
}

// askForPeers takes one step of a random walk: it asks a neighbour for the
// peers nearest to a random key. A whole lookup would dial twenty of them,
// however few we need.
func (h *Host) askForPeers(ctx context.Context, n neighbour) ([]peer.AddrInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	messenger, err := dhtpb.NewProtocolMessenger(h.dht.MessageSender())
	if err != nil {
		return nil, err
	}
	answer, err := messenger.GetClosestPeers(ctx, n.id, peer.ID(rand.Text()))
	if err != nil {
		return nil, err
	}
	var found []peer.AddrInfo
	for _, p := range answer[:min(len(answer), maxPeersPerAnswer)] {
		if p.ID != h.ID() && len(p.ID) <= maxAddrBytes {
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
	for _, addr := range addrs {
		if len(kept) < maxAddrsPerPeer && len(addr.Bytes()) <= maxAddrBytes && distance(addr) >= distance(source) {
			kept = append(kept, addr)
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

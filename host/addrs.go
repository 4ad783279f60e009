package host

import (
	"errors"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// ParsePeers reads multiaddrs for Config.Bootstrap or Config.Persistent. Each ends
// in /p2p/<peer ID>, and those of one peer are merged. The exception is
// /dnsaddr/<name>, which yields an entry with no ID: it stands for whichever
// peers the name lists. Nothing is looked up until the host dials.
func ParsePeers(addrs []string) ([]peer.AddrInfo, error) {
	var peers []peer.AddrInfo
	for _, text := range addrs {
		p, err := parsePeer(text)
		if err != nil {
			return nil, fmt.Errorf("peer address %q: %w", text, err)
		}
		if i := slices.IndexFunc(peers, func(q peer.AddrInfo) bool { return q.ID == p.ID }); i >= 0 && p.ID != "" {
			peers[i].Addrs = append(peers[i].Addrs, p.Addrs...)
		} else {
			peers = append(peers, p)
		}
	}
	return peers, nil
}

func parsePeer(text string) (peer.AddrInfo, error) {
	addr, err := multiaddr.NewMultiaddr(text)
	if err != nil {
		return peer.AddrInfo{}, err
	}
	transport, id := peer.SplitAddr(addr)
	p := peer.AddrInfo{ID: id}
	if len(transport) > 0 {
		p.Addrs = []multiaddr.Multiaddr{transport}
	}
	if id == "" && !isPeerList(p) {
		return peer.AddrInfo{}, errors.New("it does not end in /p2p/<peer ID>")
	}
	return p, nil
}

// isPeerList reports whether p is a /dnsaddr name with no peer ID.
func isPeerList(p peer.AddrInfo) bool {
	return p.ID == "" && len(p.Addrs) == 1 && len(p.Addrs[0]) > 0 && p.Addrs[0][0].Code() == multiaddr.P_DNSADDR
}

func checkAnnounced(addr multiaddr.Multiaddr) error {
	if _, id := peer.SplitAddr(addr); id != "" {
		return errors.New("leave out the peer ID")
	}
	hasPort := slices.ContainsFunc(addr, func(c multiaddr.Component) bool {
		return (c.Code() == multiaddr.P_TCP || c.Code() == multiaddr.P_UDP) && c.Value() != "0"
	})
	if !hasPort && !hasProtocol(addr, multiaddr.P_DNSADDR) || manet.IsIPUnspecified(addr) {
		return errors.New("peers need a definite host and port")
	}
	return nil
}

func isTCP(addr multiaddr.Multiaddr) bool { return hasProtocol(addr, multiaddr.P_TCP) }

func isWebSocket(addr multiaddr.Multiaddr) bool {
	return hasProtocol(addr, multiaddr.P_WS) || hasProtocol(addr, multiaddr.P_WSS)
}

func isWebTransport(addr multiaddr.Multiaddr) bool {
	return hasProtocol(addr, multiaddr.P_WEBTRANSPORT)
}

// isWeb reports whether addr is meant for browsers, and so not every node can dial it.
func isWeb(addr multiaddr.Multiaddr) bool { return isWebSocket(addr) || isWebTransport(addr) }

func isDirectQUIC(addr multiaddr.Multiaddr) bool {
	return hasProtocol(addr, multiaddr.P_QUIC_V1) && !isWeb(addr) && !isRelayed(addr)
}

func isDirectPublic(addr multiaddr.Multiaddr) bool {
	return manet.IsPublicAddr(addr) && !isRelayed(addr)
}

func isRelayed(addr multiaddr.Multiaddr) bool { return hasProtocol(addr, multiaddr.P_CIRCUIT) }

func hasProtocol(addr multiaddr.Multiaddr, code int) bool {
	return slices.ContainsFunc(addr, func(c multiaddr.Component) bool { return c.Code() == code })
}

package host

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// ParsePeers reads multiaddrs for Config.Bootstrap or Config.Persistent. Each ends
// in /p2p/<peer ID>, and those of one peer are merged. The exception is
// /dnsaddr/<name>, which yields an entry with no ID: it stands for whichever
// peers the name lists. Nothing is looked up until the host dials.
//
// It also reads ID@HOST:PORT, for TCP, with any ID that ParsePeerID takes.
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

// ParsePeerID reads a libp2p peer ID, or the 40 hex digits by which CometBFT names a node.
// Those are only a hash of its key, so they yield a stand-in that is good in a Config and
// nowhere else: the host learns the key in a handshake, and holds it to the hash.
func ParsePeerID(text string) (peer.ID, error) {
	if id, ok := parseFingerprint(text); ok {
		return id, nil
	}
	id, err := peer.Decode(text)
	if err != nil {
		return "", fmt.Errorf("%q is not a peer ID, which is what follows /p2p/ in a node's address, nor 40 hex digits", text)
	}
	return id, nil
}

func parseIDAtHost(idText, hostPort string) (peer.AddrInfo, error) {
	id, err := ParsePeerID(idText)
	if err != nil {
		return peer.AddrInfo{}, err
	}
	name, port, _ := net.SplitHostPort(hostPort)
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || name == "" || strings.ContainsAny(name, "/@") {
		return peer.AddrInfo{}, fmt.Errorf("%q is not a host and port", hostPort)
	}
	kind := "dns"
	if ip, err := netip.ParseAddr(name); err == nil {
		if kind, name = "ip6", ip.Unmap().String(); ip.Unmap().Is4() {
			kind = "ip4"
		}
		if ip.IsUnspecified() { // scripts for local networks write this, and a socket takes it for loopback
			name = map[string]string{"ip4": "127.0.0.1", "ip6": "::1"}[kind]
		}
	}
	addr, err := multiaddr.NewMultiaddr("/" + kind + "/" + name + "/tcp/" + port)
	return peer.AddrInfo{ID: id, Addrs: []multiaddr.Multiaddr{addr}}, err
}

func parsePeer(text string) (peer.AddrInfo, error) {
	if id, hostPort, ok := strings.Cut(strings.TrimPrefix(text, "tcp://"), "@"); ok && !strings.HasPrefix(text, "/") {
		return parseIDAtHost(id, strings.TrimPrefix(hostPort, "tcp://"))
	}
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

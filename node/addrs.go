package node

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/home"
)

// Addrs returns the multiaddrs, with its peer ID, at which other nodes can dial
// the node of cfg.Home: those it announces, if any, and otherwise where it
// listens, or would if it were running. Of the latter, those that reach furthest
// come first, and TCP before QUIC.
func Addrs(cfg Config) ([]string, error) {
	dir := home.Dir(cfg.Home)
	if addrs, running, err := dir.PublishedAddrs(); running || err != nil {
		return addrs, err
	}
	id, err := readPeerID(dir)
	if err != nil {
		return nil, err
	}
	if len(cfg.P2P.Announce) > 0 {
		return announced(id, cfg.P2P.Announce)
	}
	listen, err := parseListenAddrs(cfg.P2P.Listen)
	if err != nil {
		return nil, fmt.Errorf("p2p.listen: %w", err)
	}
	if listen = slices.DeleteFunc(listen, hasAnyPort); len(listen) == 0 {
		return nil, fmt.Errorf("node %s is not running, and p2p.listen gives it no fixed port", id)
	}
	return dialable(id, listen)
}

func readPeerID(dir home.Dir) (peer.ID, error) {
	key, err := home.ReadKey(dir.NodeKey())
	if err != nil {
		return "", err
	}
	identity, err := home.Identity(key)
	if err != nil {
		return "", err
	}
	return peer.IDFromPrivateKey(identity)
}

func hasAnyPort(addr multiaddr.Multiaddr) bool {
	return slices.ContainsFunc(addr, func(c multiaddr.Component) bool {
		return (c.Code() == multiaddr.P_TCP || c.Code() == multiaddr.P_UDP) && c.Value() == "0"
	})
}

// dialable turns listening addresses into ones to hand out.
func dialable(id peer.ID, listen []multiaddr.Multiaddr) ([]string, error) {
	var addrs []multiaddr.Multiaddr
	for _, addr := range listen {
		if !manet.IsIPUnspecified(addr) {
			addrs = append(addrs, addr)
			continue
		}
		resolved, err := manet.ResolveUnspecifiedAddresses([]multiaddr.Multiaddr{addr}, nil)
		if err != nil {
			return nil, fmt.Errorf("find the interfaces behind %s: %w", addr, err)
		}
		addrs = append(addrs, slices.DeleteFunc(resolved, manet.IsIP6LinkLocal)...)
	}
	// For one IP address, "tcp" sorts before "udp".
	slices.SortFunc(addrs, func(a, b multiaddr.Multiaddr) int {
		return cmp.Or(cmp.Compare(reach(b), reach(a)), cmp.Compare(a.String(), b.String()))
	})
	return withID(id, addrs), nil
}

func announced(id peer.ID, texts []string) ([]string, error) {
	addrs, err := parseAnnounceAddrs(texts)
	if err != nil {
		return nil, fmt.Errorf("p2p.announce: %w", err)
	}
	return withID(id, addrs), nil
}

func withID(id peer.ID, addrs []multiaddr.Multiaddr) []string {
	texts := make([]string, len(addrs))
	for i, addr := range addrs {
		texts[i] = fmt.Sprintf("%s/p2p/%s", addr, id)
	}
	return slices.Compact(texts)
}

func reach(addr multiaddr.Multiaddr) int {
	switch {
	case manet.IsIPLoopback(addr):
		return 0
	case manet.IsPublicAddr(addr):
		return 2
	}
	return 1
}

func parseListenAddrs(texts []string) ([]multiaddr.Multiaddr, error) {
	addrs := make([]multiaddr.Multiaddr, len(texts))
	for i, text := range texts {
		addr, err := multiaddr.NewMultiaddr(text)
		if err != nil {
			return nil, fmt.Errorf("%q is not a multiaddr, such as /ip4/0.0.0.0/tcp/26656: %w", text, cause(err))
		}
		if !manet.IsThinWaist(addr) || !hasTransport(addr) {
			return nil, fmt.Errorf("cannot listen on %s: want an IP address and then /tcp/PORT or /udp/PORT/quic-v1", addr)
		}
		addrs[i] = addr
	}
	return addrs, nil
}

// hasTransport reports whether addr is a host followed by just TCP or QUIC.
func hasTransport(addr multiaddr.Multiaddr) bool {
	var codes []int
	for _, component := range addr[1:] {
		codes = append(codes, component.Code())
	}
	return slices.Equal(codes, []int{multiaddr.P_TCP}) || slices.Equal(codes, []int{multiaddr.P_UDP, multiaddr.P_QUIC_V1})
}

// isDialable reports whether addr is a host with TCP or QUIC, or a /dnsaddr name.
func isDialable(addr multiaddr.Multiaddr) bool {
	if len(addr) == 0 {
		return false
	}
	switch addr[0].Code() {
	case multiaddr.P_IP4, multiaddr.P_IP6, multiaddr.P_DNS, multiaddr.P_DNS4, multiaddr.P_DNS6:
		return hasTransport(addr)
	}
	return isDNSAddr(addr)
}

func isDNSAddr(addr multiaddr.Multiaddr) bool {
	return len(addr) == 1 && addr[0].Code() == multiaddr.P_DNSADDR
}

func parseAnnounceAddrs(texts []string) ([]multiaddr.Multiaddr, error) {
	addrs := make([]multiaddr.Multiaddr, len(texts))
	for i, text := range texts {
		addr, err := multiaddr.NewMultiaddr(text)
		if err != nil {
			return nil, fmt.Errorf("%q is not a multiaddr, such as /dns4/node.example.org/tcp/26656: %w", text, cause(err))
		}
		if !isDialable(addr) || hasAnyPort(addr) || manet.IsIPUnspecified(addr) {
			return nil, fmt.Errorf("cannot announce %s: want a host that peers can dial, then /tcp/PORT or /udp/PORT/quic-v1, and no peer ID", addr)
		}
		addrs[i] = addr
	}
	return addrs, nil
}

// parsePeers gathers the addresses of each peer. It looks up no names.
func parsePeers(texts []string) ([]peer.AddrInfo, error) {
	const advice = "want one as `rowcast id` prints it, such as /ip4/192.0.2.1/tcp/26656/p2p/12D3KooW..."
	for _, text := range texts {
		addr, err := multiaddr.NewMultiaddr(text)
		if err != nil {
			return nil, fmt.Errorf("%q is not a multiaddr (%w); %s", text, cause(err), advice)
		}
		switch transport, id := peer.SplitAddr(addr); {
		case id == "" && !isDNSAddr(addr):
			return nil, fmt.Errorf("multiaddr %s has no peer ID; %s", addr, advice)
		case !isDialable(transport):
			return nil, fmt.Errorf("multiaddr %s has no TCP or QUIC address; %s", addr, advice)
		}
	}
	return host.ParsePeers(texts)
}

func parsePeerIDs(texts []string) ([]peer.ID, error) {
	ids := make([]peer.ID, len(texts))
	for i, text := range texts {
		var err error
		if ids[i], err = peer.Decode(text); err != nil {
			return nil, fmt.Errorf("%q is not a peer ID, which is what follows /p2p/ in a node's address", text)
		}
	}
	return ids, nil
}

// cause drops the outermost words of err, where they only repeat ours.
func cause(err error) error { return cmp.Or(errors.Unwrap(err), err) }

package node

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/home"
)

// Addrs returns the multiaddrs, with its peer ID, at which other nodes can dial
// the node of cfg.Home: those it announces, if any, and otherwise where it
// listens, or would if it were running. Of the latter, those that reach furthest
// come first, and TCP before QUIC, WebSocket and WebTransport.
func Addrs(cfg Config) ([]string, error) {
	addrs, err := knownAddrs(cfg)
	if err != nil {
		return nil, err
	}
	return withCertHashes(home.Dir(cfg.Home), addrs) // those at the node's start may have expired
}

func knownAddrs(cfg Config) ([]string, error) {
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

func readIdentity(dir home.Dir) (crypto.PrivKey, error) {
	key, err := home.ReadKey(dir.NodeKey())
	if err != nil {
		return nil, err
	}
	return home.Identity(key)
}

func readPeerID(dir home.Dir) (peer.ID, error) {
	identity, err := readIdentity(dir)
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
	// Every node can dial TCP and QUIC. For one IP address "tcp" sorts before "udp".
	web := func(addr multiaddr.Multiaddr) int { return max(0, slices.Index(listenTransports, transportOf(addr))-1) }
	slices.SortFunc(addrs, func(a, b multiaddr.Multiaddr) int {
		return cmp.Or(cmp.Compare(reach(b), reach(a)), cmp.Compare(web(a), web(b)), cmp.Compare(a.String(), b.String()))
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
		if slices.Contains(proxiedTransports, transportOf(addr)) {
			return nil, fmt.Errorf("cannot listen on %s: listen on /tcp/PORT/ws behind a proxy that ends TLS, and put the proxy's address in p2p.announce", addr)
		}
		if !manet.IsThinWaist(addr) || !slices.Contains(listenTransports, transportOf(addr)) || slices.ContainsFunc(addr, isCertHash) {
			return nil, fmt.Errorf("cannot listen on %s: want an IP address and then %s", addr, transportForms)
		}
		addrs[i] = addr
	}
	return addrs, nil
}

const transportForms = "/tcp/PORT, /udp/PORT/quic-v1, /tcp/PORT/ws or /udp/PORT/quic-v1/webtransport"

var (
	listenTransports  = []string{"tcp", "udp/quic-v1", "tcp/ws", "udp/quic-v1/webtransport"}
	proxiedTransports = []string{"tcp/tls/ws", "tcp/wss"}
)

// transportOf names the protocols that follow addr's host, but for certificate hashes.
func transportOf(addr multiaddr.Multiaddr) string {
	var names []string
	for i, component := range addr {
		if i > 0 && !isCertHash(component) {
			names = append(names, component.Protocol().Name)
		}
	}
	return strings.Join(names, "/")
}

// isDialable reports whether addr is a host with one of our transports, or a /dnsaddr name.
func isDialable(addr multiaddr.Multiaddr) bool {
	if len(addr) == 0 {
		return false
	}
	switch addr[0].Code() {
	case multiaddr.P_IP4, multiaddr.P_IP6, multiaddr.P_DNS, multiaddr.P_DNS4, multiaddr.P_DNS6:
		return slices.Contains(listenTransports, transportOf(addr)) || slices.Contains(proxiedTransports, transportOf(addr))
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
			return nil, fmt.Errorf("cannot announce %s: want a host that peers can dial, then %s, and no peer ID", addr, transportForms)
		}
		if slices.ContainsFunc(addr, isCertHash) {
			return nil, fmt.Errorf("cannot announce %s: leave out /certhash, which the node adds and keeps current", addr)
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
			return nil, fmt.Errorf("multiaddr %s has no TCP, QUIC, WebSocket or WebTransport address; %s", addr, advice)
		case isWebTransport(text) && !slices.ContainsFunc(addr, isCertHash):
			return nil, fmt.Errorf("multiaddr %s has no /certhash, which WebTransport needs; %s", addr, advice)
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

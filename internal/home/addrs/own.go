package addrs

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/rowcast/rowcast/internal/home"
)

// OfHome returns the addresses of the node that runs in dir or, if none does, those
// that it would have with the given settings.
func OfHome(dir home.Dir, listen, announce []string) ([]string, error) {
	addrs, running, err := dir.PublishedAddrs()
	if err != nil {
		return nil, err
	}
	if running {
		return withCertHashes(dir, addrs) // those at the node's start may have expired
	}
	id, err := readPeerID(dir)
	if err != nil {
		return nil, err
	}
	var fixed []multiaddr.Multiaddr
	if len(announce) == 0 {
		if fixed, err = ParseListen(listen); err != nil {
			return nil, fmt.Errorf("p2p.listen: %w", err)
		}
		if fixed = slices.DeleteFunc(fixed, hasAnyPort); len(fixed) == 0 {
			return nil, fmt.Errorf("node %s is not running, and p2p.listen gives it no fixed port", id)
		}
	}
	return ToShare(dir, id, fixed, announce)
}

// ToShare returns the addresses to hand out, each with the peer ID: those to announce,
// if there are any, and otherwise those that lead to the bound ones.
func ToShare(dir home.Dir, id peer.ID, bound []multiaddr.Multiaddr, announce []string) (addrs []string, err error) {
	if len(announce) > 0 {
		addrs, err = announced(id, announce)
	} else {
		addrs, err = dialable(id, bound)
	}
	if err != nil {
		return nil, err
	}
	return withCertHashes(dir, addrs)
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
	addrs, err := ParseAnnounce(texts)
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

package host

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

// neighbour is a connected peer, described by its oldest connection.
type neighbour struct {
	id        peer.ID
	addr      multiaddr.Multiaddr
	since     time.Time
	outbound  bool
	member    bool // serves a protocol of our chain besides the DHT, as no seed or stock host does
	server    bool // serves our chain's DHT
	protected bool
}

func (h *Host) neighbours() []neighbour {
	var all []neighbour
	for _, p := range h.libp2p.Network().Peers() {
		conns := slices.DeleteFunc(h.libp2p.Network().ConnsToPeer(p), network.Conn.IsClosed)
		if len(conns) == 0 {
			continue
		}
		oldest := slices.MinFunc(conns, func(a, b network.Conn) int { return a.Stat().Opened.Compare(b.Stat().Opened) })
		n := neighbour{
			id:        p,
			addr:      oldest.RemoteMultiaddr(),
			since:     oldest.Stat().Opened,
			outbound:  slices.ContainsFunc(conns, func(c network.Conn) bool { return c.Stat().Direction == network.DirOutbound }),
			protected: h.gate.protected(p),
		}
		// A relayed connection is good only for punching a hole.
		if slices.ContainsFunc(conns, func(c network.Conn) bool { return !c.Stat().Limited }) {
			n.member, n.server = h.roles(p)
		}
		all = append(all, n)
	}
	return all
}

// roles reads the protocols that p has announced.
func (h *Host) roles(p peer.ID) (member, server bool) {
	ids, _ := h.libp2p.Peerstore().GetProtocols(p) // in memory, it cannot fail
	kad := h.ProtocolID("kad")
	for _, id := range ids {
		server = server || id == kad
		member = member || id != kad && strings.HasPrefix(string(id), h.prefix)
	}
	return member, server
}

// shortfall is how many more peers to dial. A third of the target must be
// peers that we chose, or whoever dialled us first could be all we ever see.
func shortfall(all []neighbour, target int) int {
	var peers, chosen int
	for _, n := range all {
		if n.member {
			peers++
			if n.outbound {
				chosen++
			}
		}
	}
	return max(0, target-peers, target/3-chosen)
}

// surplus picks the peers to drop so that keep are left besides the protected
// ones: those of no use to the chain first, then those that came to us, newest
// first, so that a flood of newcomers cannot displace a working network.
func surplus(all []neighbour, keep int) []neighbour {
	rank := func(n neighbour) int {
		switch {
		case !n.member:
			return 2
		case !n.outbound:
			return 1
		default:
			return 0
		}
	}
	others := slices.DeleteFunc(slices.Clone(all), func(n neighbour) bool { return n.protected })
	slices.SortFunc(others, func(a, b neighbour) int { return cmp.Or(rank(a)-rank(b), a.since.Compare(b.since)) })
	return others[min(keep, len(others)):]
}

func (h *Host) isIdentified(p peer.ID) bool {
	ids, _ := h.libp2p.Peerstore().GetProtocols(p)
	return len(ids) > 0
}

package host

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

// neighbour is a connected peer, described by its oldest connection.
type neighbour struct {
	id         peer.ID
	addr       multiaddr.Multiaddr
	since      time.Time
	outbound   bool
	onChain    bool
	persistent bool
}

func (h *Host) neighbours() []neighbour {
	var all []neighbour
	for _, p := range h.libp2p.Network().Peers() {
		conns := slices.DeleteFunc(h.libp2p.Network().ConnsToPeer(p), network.Conn.IsClosed)
		if len(conns) == 0 {
			continue
		}
		oldest := slices.MinFunc(conns, func(a, b network.Conn) int { return a.Stat().Opened.Compare(b.Stat().Opened) })
		all = append(all, neighbour{
			id:         p,
			addr:       oldest.RemoteMultiaddr(),
			since:      oldest.Stat().Opened,
			outbound:   slices.ContainsFunc(conns, func(c network.Conn) bool { return c.Stat().Direction == network.DirOutbound }),
			onChain:    h.onChain(p),
			persistent: h.gate.persistent[p],
		})
	}
	return all
}

// shortfall is how many more peers to dial. A third of the target must be
// peers that we chose, or whoever dialled us first could be all we ever see.
func shortfall(all []neighbour, target int) int {
	var peers, chosen int
	for _, n := range all {
		if n.onChain {
			peers++
			if n.outbound {
				chosen++
			}
		}
	}
	return max(0, target-peers, target/3-chosen)
}

// surplus picks the peers to drop so that keep are left besides the persistent
// ones: those of no use to the chain first, then those that came to us, newest
// first, so that a flood of newcomers cannot displace a working network.
func surplus(all []neighbour, keep int) []neighbour {
	rank := func(n neighbour) int {
		switch {
		case !n.onChain:
			return 2
		case !n.outbound:
			return 1
		default:
			return 0
		}
	}
	others := slices.DeleteFunc(slices.Clone(all), func(n neighbour) bool { return n.persistent })
	slices.SortFunc(others, func(a, b neighbour) int { return cmp.Or(rank(a)-rank(b), a.since.Compare(b.since)) })
	return others[min(keep, len(others)):]
}

package host

import (
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

const (
	banTerm          = 10 * time.Minute
	protectedBanTerm = 30 * time.Second
	maxBans          = 4096
)

// gate is the connection gater. It refuses banned peers, and unknown ones when the host is full.
type gate struct {
	network        network.Network // set before the host listens or dials
	private        map[peer.ID]bool
	persistentOnly bool
	maxPeers       int

	mu         sync.Mutex
	persistent map[peer.ID]bool      // follows the /dnsaddr lists
	bans       map[peer.ID]time.Time // when each ends
}

func newGate(cfg Config) *gate {
	g := &gate{
		private:        make(map[peer.ID]bool),
		persistentOnly: cfg.PersistentOnly,
		maxPeers:       cfg.admittedPeers() + len(cfg.Persistent) + len(cfg.PrivatePeers),
		bans:           make(map[peer.ID]time.Time),
	}
	for _, p := range cfg.PrivatePeers {
		g.private[p] = true
	}
	g.setPersistent(cfg.Persistent)
	return g
}

func (g *gate) setPersistent(peers []peer.AddrInfo) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.persistent = make(map[peer.ID]bool, len(peers))
	for _, p := range peers {
		g.persistent[p.ID] = true
	}
}

func (g *gate) isPersistent(p peer.ID) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.persistent[p]
}

// protected peers are those that the operator depends on. They always have room.
func (g *gate) protected(p peer.ID) bool { return g.private[p] || g.isPersistent(p) }

// ban starts or renews a ban. A full table gives up the ban that ends first.
func (g *gate) ban(p peer.ID) (term time.Duration, fresh bool) {
	term = banTerm
	if g.protected(p) {
		term = protectedBanTerm
	}
	now := time.Now()

	g.mu.Lock()
	defer g.mu.Unlock()
	end, listed := g.bans[p]
	if !listed && len(g.bans) == maxBans {
		var first peer.ID
		var firstEnd time.Time
		for id, end := range g.bans {
			if firstEnd.IsZero() || end.Before(firstEnd) {
				first, firstEnd = id, end
			}
		}
		delete(g.bans, first)
	}
	g.bans[p] = now.Add(term)
	return term, !now.Before(end)
}

// bannedUntil returns a time in the past if p is not banned.
func (g *gate) bannedUntil(p peer.ID) time.Time {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.bans[p]
}

func (g *gate) banned(p peer.ID) bool { return time.Now().Before(g.bannedUntil(p)) }

func (g *gate) allowed(p peer.ID) bool {
	return !g.banned(p) && (!g.persistentOnly || g.isPersistent(p))
}

func (g *gate) hasRoomFor(p peer.ID) bool {
	return g.protected(p) || g.network.Connectedness(p) == network.Connected || len(g.network.Peers()) < g.maxPeers
}

func (g *gate) InterceptPeerDial(p peer.ID) bool { return g.allowed(p) }

func (g *gate) InterceptAddrDial(peer.ID, multiaddr.Multiaddr) bool { return true }

func (g *gate) InterceptAccept(network.ConnMultiaddrs) bool { return true }

func (g *gate) InterceptSecured(dir network.Direction, p peer.ID, _ network.ConnMultiaddrs) bool {
	return g.allowed(p) && (dir == network.DirOutbound || g.hasRoomFor(p))
}

// InterceptUpgraded checks again, since a peer can draw out the steps after
// InterceptSecured for as long as it takes to be banned, or the host to fill.
func (g *gate) InterceptUpgraded(c network.Conn) (bool, control.DisconnectReason) {
	return g.InterceptSecured(c.Stat().Direction, c.RemotePeer(), c), 0
}

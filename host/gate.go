package host

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

const (
	banTerm          = 10 * time.Minute
	protectedBanTerm = 30 * time.Second
	// genesisBanTerm only paces the tries of a peer that may be put right at any moment.
	genesisBanTerm = 2 * time.Second
	maxBans        = 4096
)

// gate is the connection gater. It refuses banned peers, and unknown ones when the host is full.
type gate struct {
	network        network.Network // set before the host listens or dials
	private        peerSet
	persistentOnly bool
	maxPeers       int
	isStarting     atomic.Bool
	isClosing      atomic.Bool

	mu         sync.Mutex
	persistent peerSet // follows the /dnsaddr lists
	bans       map[peer.ID]ban
}

// ban keeps us from dialling a peer and, unless its cause is welcome, from admitting it.
type ban struct {
	cause    refusal
	end      time.Time
	loggedAt time.Time
}

func newGate(cfg Config) *gate {
	g := &gate{
		private:        make(peerSet),
		persistentOnly: cfg.PersistentOnly,
		maxPeers:       cfg.admittedPeers() + len(cfg.Persistent) + len(cfg.PrivatePeers),
		bans:           make(map[peer.ID]ban),
	}
	for _, p := range cfg.PrivatePeers {
		g.private[p] = true
	}
	g.setPersistent(cfg.Persistent)
	g.isStarting.Store(cfg.WaitForRun)
	return g
}

func (g *gate) setPersistent(peers []peer.AddrInfo) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.persistent = make(peerSet, len(peers))
	for _, p := range peers {
		g.persistent[p.ID] = true
	}
}

func (g *gate) isPersistent(p peer.ID) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.persistent.has(p)
}

// protected peers are those that the operator depends on. They always have room.
func (g *gate) protected(p peer.ID) bool { return g.private.has(p) || g.isPersistent(p) }

// ban starts or renews a ban, and reports whether that is worth a line in the log.
func (g *gate) ban(p peer.ID, cause refusal) (term time.Duration, isNews bool) {
	switch term = banTerm; {
	case cause == refusedForGenesis:
		term = genesisBanTerm
	case g.protected(p):
		term = protectedBanTerm
	}
	return term, g.bar(p, cause, term)
}

// shun stops the dials to a peer for a while.
func (g *gate) shun(p peer.ID, term time.Duration) { g.bar(p, welcome, term) }

// bar never shortens a ban. A full table gives up the one that ends first.
func (g *gate) bar(p peer.ID, cause refusal, term time.Duration) (isNews bool) {
	now := time.Now()
	g.mu.Lock()
	defer g.mu.Unlock()
	old, listed := g.bans[p]
	if old.end.After(now.Add(term)) {
		return false
	}
	if !listed && len(g.bans) == maxBans {
		var first peer.ID
		for id, b := range g.bans {
			if first == "" || b.end.Before(g.bans[first].end) {
				first = id
			}
		}
		delete(g.bans, first)
	}
	if isNews = cause != old.cause || !now.Before(old.end) && now.Sub(old.loggedAt) >= protectedBanTerm; isNews {
		old.loggedAt = now
	}
	g.bans[p] = ban{cause, now.Add(term), old.loggedAt}
	return isNews
}

func (g *gate) latestBan(p peer.ID) ban {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.bans[p]
}

// bannedUntil returns a time in the past if p is not banned.
func (g *gate) bannedUntil(p peer.ID) time.Time { return g.latestBan(p).end }

func (g *gate) banned(p peer.ID) bool { return time.Now().Before(g.bannedUntil(p)) }

func (g *gate) judge(p peer.ID, dir network.Direction) refusal {
	switch b := g.latestBan(p); {
	case b.cause != welcome && time.Now().Before(b.end):
		return b.cause
	case g.persistentOnly && !g.isPersistent(p):
		return refusedAsStranger
	case dir == network.DirOutbound:
	case g.isStarting.Load():
		return refusedWhileStarting
	case !g.hasRoomFor(p):
		return refusedForRoom
	}
	return welcome
}

func (g *gate) hasRoomFor(p peer.ID) bool {
	return g.protected(p) || g.network.Connectedness(p) == network.Connected || len(g.network.Peers()) < g.maxPeers
}

func (g *gate) InterceptPeerDial(p peer.ID) bool {
	return !g.banned(p) && g.judge(p, network.DirOutbound) == welcome
}

// InterceptAddrDial is libp2p's last question before a forced dial, such as a hole
// punch, uses a transport that Close may have taken away.
func (g *gate) InterceptAddrDial(peer.ID, multiaddr.Multiaddr) bool { return !g.isClosing.Load() }

func (g *gate) InterceptAccept(network.ConnMultiaddrs) bool { return true }

// InterceptSecured lets everyone on, since a connection can carry a reason only one step later.
func (g *gate) InterceptSecured(network.Direction, peer.ID, network.ConnMultiaddrs) bool { return true }

func (g *gate) InterceptUpgraded(c network.Conn) (bool, control.DisconnectReason) {
	verdict := g.judge(c.RemotePeer(), c.Stat().Direction)
	if verdict != welcome {
		verdict.deliver(c)
	}
	return verdict == welcome, 0
}

package host

import (
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/host/autorelay"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/multiformats/go-multiaddr"
)

const (
	maxRelays       = 2  // that we are reachable through
	maxRelayClients = 32 // that are reachable through us
	maxCircuits     = 4  // open to or from each

	// A circuit is enough to punch a hole, and too little to follow a chain.
	circuitLifetime = time.Minute
	circuitBytes    = 128 << 10

	relayRetry = 10 * time.Second
	moveEvery  = time.Minute // see moveToQUIC
)

// punchesHoles reports whether the host needs to know its public address. Peers
// can tell it only that of a QUIC connection, which leaves from the listening port.
func (c Config) punchesHoles() bool { return c.NAT && slices.ContainsFunc(c.Listen, isDirectQUIC) }

// natOptions makes a host behind a NAT ask its router for a port and, failing
// that, be reachable for hole punching through its peers.
func (h *Host) natOptions() []libp2p.Option {
	return []libp2p.Option{
		libp2p.NATPortMap(),
		libp2p.EnableNATService(),
		libp2p.EnableHolePunching(),
		libp2p.EnableRelay(),
		libp2p.EnableAutoRelayWithPeerSource(h.relayCandidates,
			autorelay.WithNumRelays(maxRelays),
			// By default it waits three minutes for four candidates.
			autorelay.WithMinCandidates(1),
			// And an hour before it goes back to a relay that has restarted.
			autorelay.WithBackoff(relayRetry),
			autorelay.WithMinInterval(relayRetry),
		),
	}
}

// traversal is what the peering loop knows of NAT traversal.
type traversal struct {
	relay    *relay.Relay // nil unless we serve as one
	relayed  bool         // we are reachable through one
	nextMove time.Time
}

// traverse does what libp2p leaves undone in a small network.
func (p *peering) traverse(ctx context.Context, all []neighbour) {
	own := p.libp2p.Addrs()
	p.serveAsRelay(slices.ContainsFunc(own, isDirectPublic))
	if relayed := slices.ContainsFunc(own, isRelayed); relayed != p.nat.relayed {
		// Those that started with us will have found their relays too.
		p.nat.relayed = relayed
		p.searchSoon()
	}
	for _, n := range all {
		p.closeCircuits(ctx, n.id)
	}
	if p.cfg.punchesHoles() {
		p.moveToQUIC(ctx, all)
	}
}

// closeCircuits frees the relay once a direct connection with id has been up long
// enough for both ends to have it. Until then the peer is shown at the relay's address.
func (p *peering) closeCircuits(ctx context.Context, id peer.ID) {
	conns := slices.DeleteFunc(p.libp2p.Network().ConnsToPeer(id), network.Conn.IsClosed)
	replaces := func(c network.Conn) bool { return !c.Stat().Limited && p.due(c.Stat().Opened.Add(time.Second)) }
	for _, c := range conns {
		if c.Stat().Limited && !p.dropping[id] && slices.ContainsFunc(conns, replaces) {
			p.dropping[id] = true
			p.tasks.spawn(ctx, func() func() {
				_ = c.Close() // it is gone even if saying goodbye failed
				return func() { delete(p.dropping, id) }
			})
		}
	}
}

// serveAsRelay is not left to libp2p, which waits for a second public node to
// call back. A host that AutoNAT finds unreachable has no public address any more.
func (p *peering) serveAsRelay(serve bool) {
	var err error
	switch {
	case serve && p.nat.relay == nil:
		resources := relay.DefaultResources()
		resources.MaxReservations, resources.MaxCircuits = maxRelayClients, maxCircuits
		resources.Limit = &relay.RelayLimit{Duration: circuitLifetime, Data: circuitBytes}
		p.nat.relay, err = relay.New(p.libp2p, relay.WithResources(resources), relay.WithACL(relayRules{p.gate}))
	case !serve && p.nat.relay != nil:
		err, p.nat.relay = p.nat.relay.Close(), nil
	}
	if err != nil {
		p.logger.Warn("cannot start or stop relaying", "err", err)
	}
}

// moveToQUIC redials a peer whose QUIC address we learnt only over TCP, unless
// another can tell us our public address. UDP may be blocked, so each is tried once.
func (p *peering) moveToQUIC(ctx context.Context, all []neighbour) {
	publicQUIC := func(addr multiaddr.Multiaddr) bool { return isDirectQUIC(addr) && isDirectPublic(addr) }
	for _, n := range all {
		if c := p.book[n.id]; publicQUIC(n.addr) {
			if c != nil {
				c.moved = false
			}
			return
		}
	}
	if p.nat.relay != nil || !p.due(p.nat.nextMove) {
		return
	}
	for _, n := range all {
		c := p.book[n.id]
		if c == nil || c.moved || c.dialling || !n.outbound || !n.member && !n.server || !slices.ContainsFunc(p.libp2p.Peerstore().Addrs(n.id), publicQUIC) {
			continue
		}
		c.moved, p.nat.nextMove = true, p.now.Add(moveEvery)
		p.tasks.spawn(ctx, func() func() {
			p.hangUp(n.id)
			return func() {}
		})
		return
	}
}

// relayCandidates offers only peers that we have already, and no private one,
// since a relay's address becomes part of ours.
func (h *Host) relayCandidates(_ context.Context, limit int) <-chan peer.AddrInfo {
	candidates := make(chan peer.AddrInfo, limit)
	defer close(candidates)
	if !h.running.Load() {
		return candidates // New may not have returned
	}
	for _, n := range h.neighbours() {
		if len(candidates) < limit && (n.member || n.server) && !h.gate.private.has(n.id) {
			candidates <- h.libp2p.Peerstore().PeerInfo(n.id)
		}
	}
	return candidates
}

// relayRules keeps a sentry from opening a way to its private peers. They get
// no reservation, so a request for one is answered as for any unknown peer.
type relayRules struct{ gate *gate }

func (r relayRules) AllowReserve(p peer.ID, _ multiaddr.Multiaddr) bool {
	return !r.gate.private.has(p)
}

func (r relayRules) AllowConnect(from peer.ID, _ multiaddr.Multiaddr, _ peer.ID) bool {
	return !r.gate.private.has(from)
}

package evidence

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
)

// attackGossip is the part of a Gossip that serves the topic "attacks", which
// older releases do not join. A message is a whole Evidence.
type attackGossip struct {
	pool  *Pool
	topic *host.Topic

	// Only Gossip.Run uses the rest.
	sent       map[*pendingAttack]bool // since the last resend, and still pending
	wasEnabled bool
	oldPeers   int
}

func joinAttacks(p *Pool, h *host.Host) (*attackGossip, error) {
	g := &attackGossip{pool: p}
	var err error
	g.topic, err = h.Join("attacks", g.receive)
	return g, err
}

// receive relays only the very bytes that are pending here, so the variants of
// one attack get no further than the first node.
func (g *attackGossip) receive(_ context.Context, _ peer.ID, data []byte) host.Verdict {
	isPending := func() bool {
		return slices.ContainsFunc(g.pool.attacks.snapshot(), func(a *pendingAttack) bool { return bytes.Equal(a.message, data) })
	}
	// The message is smaller than the evidence counts for.
	if len(data) > chain.MaxAttackBytes {
		return host.Reject
	}
	e, err := decodeAttack(data)
	if err != nil {
		return host.Reject
	}
	state, err := g.pool.sweep()
	if err == nil && !isPending() {
		err = g.pool.attacks.admit(state, e)
	}
	switch {
	case err == nil:
		if isPending() {
			return host.Accept
		}
	case errors.Is(err, errHistory):
		g.pool.log.Error("could not take evidence from a peer", "err", err)
	case !slices.ContainsFunc([]error{errEarly, errExpired, errPunished, errFull, errOff, errGenuine, errTooLarge},
		func(honest error) bool { return errors.Is(err, honest) }):
		return host.Reject
	}
	return host.Ignore
}

// publish sends what it has not sent, and reports whether that waits for a peer.
func (g *attackGossip) publish(ctx context.Context) (waiting bool) {
	pending := g.pool.attacks.snapshot()
	if len(pending) > 0 && len(g.topic.Peers()) == 0 {
		return true
	}
	skip := g.sent
	g.sent = make(map[*pendingAttack]bool, len(pending))
	for _, a := range pending {
		if g.sent[a] = true; skip[a] {
			continue
		}
		if err := g.topic.Publish(ctx, a.message); err != nil && ctx.Err() == nil {
			g.pool.log.Warn("could not publish evidence", "err", err)
		}
	}
	return false
}

// watch tells the operator when the chain turns the switch, and of the full nodes
// that an attack's block would leave behind. It takes all that are connected.
func (g *attackGossip) watch(fullNodes []peer.ID) {
	state, err := g.pool.store.State()
	if err != nil {
		return // the sweep reports it
	}
	var old []peer.ID
	enabled := state.Params.AttacksEnabled()
	if enabled {
		current := g.topic.Peers()
		old = slices.DeleteFunc(fullNodes, func(id peer.ID) bool { return slices.Contains(current, id) })
	}
	if g.wasEnabled && !enabled {
		g.pool.log.Warn("the chain has turned off evidence of attacks on light clients", "evidence.max_age_duration", state.Params.EvidenceMaxAge)
	}
	if len(old) > g.oldPeers {
		g.pool.log.Warn("peers run a release that cannot read evidence of attacks on light clients, which this chain has turned on; upgrade them",
			"peers", len(old), "one", old[0])
	}
	g.wasEnabled, g.oldPeers = enabled, len(old)
}

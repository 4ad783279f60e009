package sim

import (
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// splitPolkas makes locks matter, which random faults rarely do. Some nodes are
// kept from the block and prevote nil, and whoever completes a polka is cut off
// before its vote leaves. It locks alone, and returns to a later round.
func (c *chaos) splitPolkas() {
	starved := c.minority(c.plan.initial, seats{}, c.nodes)
	split := map[ballot]bool{}
	c.onVote = func(n *node, b ballot) {
		if c.healed || b.kind != chain.Prevote || b.id.IsZero() || split[b] || !c.judge.hasQuorum(b) {
			return
		}
		if split[b] = true; c.chance(0.7) {
			c.silence(n, c.timeouts.Propose+3*c.timeouts.Vote+c.span())
		}
	}
	c.withholds = func(from, to *node, m protocols.Message) bool {
		p, isProposal := m.(protocols.Proposal)
		return !c.healed && (c.now < from.silentUntil || isProposal && p.Proposal.Round%2 == 0 && to.isIn(starved))
	}
	// A session that has lost a message cannot go on.
	c.undo = append(c.undo, func() { c.hangUpAll(c.links) })
}

// silence loses what a node sends, and then ends its sessions.
func (c *chaos) silence(n *node, span time.Duration) {
	n.silentUntil = c.now + span
	c.lasts(span, func() {
		if c.hangUpAll(n.links); !c.healed && c.chance(0.3) {
			pick(c.world, []fault{c.crash, c.loseLog})(n)
		}
	})
}

func (w *world) hangUpAll(links []*link) {
	for _, l := range links {
		w.hangUp(l, 0)
	}
}

// minority adds some of these nodes' seats to a set, as long as it stays under a third.
func (w *world) minority(height int64, set seats, nodes []*node) seats {
	for _, n := range shuffled(w, nodes) {
		if n.seat != noSeat && w.plan.at(height).isUnderAThird(set.with(n.seat)) {
			set = set.with(n.seat)
		}
	}
	return set
}

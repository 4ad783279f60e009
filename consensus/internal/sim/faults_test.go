package sim

import (
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// chaos deals out faults until it is healed. Each fault ends by itself.
type chaos struct {
	*world
	healed bool
	undo   []func() // of the faults so far; each works once
}

func (w *world) startChaos() *chaos {
	c := &chaos{world: w}
	if w.chance(0.3) {
		c.splitPolkas()
		return c
	}
	// Each run has its own mix, so that rare kinds are not drowned by others.
	var kinds []func(*node)
	for _, kind := range []func(*node){c.crash, c.disconnect, c.partition, c.isolate, c.holdBack, c.holdBackVotes} {
		if w.chance(0.6) {
			kinds = append(kinds, kind)
		}
	}
	if len(kinds) == 0 {
		return c
	}
	if w.chance(0.2) {
		kinds = append(kinds, c.crashAll)
	}
	strike := func(n *node) {
		if !c.healed {
			pick(w, kinds)(n)
		}
	}
	gap := w.between(100*time.Millisecond, 2*time.Second)
	var again func()
	again = func() {
		if strike(pick(w, w.nodes)); !c.healed {
			w.after(w.between(0, gap), again)
		}
	}
	w.after(w.between(0, gap), again)

	// A fault just after the first precommits leaves some locked and some not.
	eagerness := w.rand.Float64() * 3 / float64(len(w.nodes))
	w.onVote = func(n *node, b ballot) {
		if b.kind == chain.Precommit && !b.id.IsZero() && w.chance(eagerness) {
			w.after(w.between(0, n.slowness), func() { strike(n) })
		}
	}
	return c
}

// splitPolkas makes locks matter, which random faults rarely do. Some nodes are
// kept from the block and prevote nil, and whoever completes a polka is cut off
// before its vote leaves. It locks alone, and returns to a later round.
func (c *chaos) splitPolkas() {
	var starved []*node
	var power int64
	for _, i := range c.rand.Perm(len(c.nodes)) {
		if n := c.nodes[i]; 3*(power+n.power) < c.judge.total {
			starved, power = append(starved, n), power+n.power
		}
	}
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
		return !c.healed && (c.now < from.silentUntil || isProposal && p.Proposal.Round%2 == 0 && slices.Contains(starved, to))
	}
}

// silence loses what a node sends. Its sessions then end, as they would have to.
func (c *chaos) silence(n *node, span time.Duration) {
	n.silentUntil = c.now + span
	c.after(span, func() {
		for _, l := range n.links {
			c.hangUp(l, 0)
		}
		if !c.healed && c.chance(0.3) {
			c.crash(n)
		}
	})
}

// lasts undoes a fault after a while, or at the healing.
func (c *chaos) lasts(undo func()) {
	done := false
	once := func() {
		if !done {
			done = true
			undo()
		}
	}
	c.undo = append(c.undo, once)
	c.after(c.span(), once)
}

func (c *chaos) span() time.Duration { return c.between(0, 4*c.timeouts.Propose) }

func (c *chaos) crash(n *node) {
	c.tracef("%v crashes", n)
	c.judge.tally["crashes"]++
	n.hold()
	c.lasts(func() {
		if n.crashes--; n.crashes == 0 {
			c.tracef("%v restarts", n)
			n.start()
		}
	})
}

func (n *node) hold() {
	if n.crashes++; n.isUp() {
		n.crash()
	}
}

func (c *chaos) crashAll(*node) {
	for _, n := range c.nodes {
		c.crash(n)
	}
}

func (c *chaos) disconnect(n *node) { c.cut([]*link{pick(c.world, n.links)}) }
func (c *chaos) isolate(n *node)    { c.cut(n.links) }

func (c *chaos) partition(*node) {
	side := make([]bool, len(c.nodes))
	for i := range side {
		side[i] = c.chance(0.5)
	}
	c.cut(slices.DeleteFunc(slices.Clone(c.links), func(l *link) bool { return side[l.a.index] == side[l.b.index] }))
}

func (c *chaos) cut(links []*link) {
	c.tracef("%d links are cut", len(links))
	for _, l := range links {
		l.cuts++
		c.hangUp(l, 0)
	}
	c.lasts(func() {
		for _, l := range links {
			l.cuts--
			c.dialLater(l, 0)
		}
	})
}

// holdBack delays one channel into a node, so that the others overtake it.
func (c *chaos) holdBack(n *node) { n.heldUntil[c.rand.IntN(int(channels))] = c.now + c.span() }

func (c *chaos) holdBackVotes(*node) {
	for _, n := range c.nodes {
		if c.chance(0.5) {
			n.heldUntil[voteChannel] = c.now + c.span()
		}
	}
}

// heal mends only a bare quorum of honest nodes, and returns it. The other
// honest nodes stop for good, and the faulty ones carry on as they like.
func (c *chaos) heal() []*node {
	c.healed = true
	c.tracef("healing")
	var quorum []*node
	var power int64
	for _, i := range c.rand.Perm(len(c.nodes)) {
		switch n := c.nodes[i]; {
		case !n.isHonest():
		case 3*power <= 2*c.judge.total:
			quorum, power = append(quorum, n), power+n.power
		default:
			n.hold()
		}
	}
	for _, undo := range c.undo {
		undo()
	}
	if c.withholds != nil {
		for _, l := range c.links {
			c.hangUp(l, 0) // a session that has lost a message cannot go on
		}
	}
	for i, n := range quorum[1:] {
		c.addLink(n, quorum[c.rand.IntN(i+1)], c.between(time.Millisecond, 50*time.Millisecond))
	}
	return quorum
}

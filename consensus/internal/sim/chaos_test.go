package sim

import (
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
)

// chaos deals out faults until it is healed. Each fault ends by itself, and the
// faults_*_test.go files have them.
type chaos struct {
	*world
	healed      bool
	undo        []func() // of the faults so far; each works once
	hasLostData bool
	hasDoubts   bool // some key may have to keep silent
}

type fault = func(*node)

// strikeAtRandom gives each run its own mix, so that rare kinds are not drowned by others.
func (c *chaos) strikeAtRandom() {
	w := c.world
	kinds := slices.Concat(
		some(w, 0.45, c.crash, c.disconnect, c.partition, c.isolate, c.holdBack, c.holdBackVotes),
		some(w, 0.3, c.outage, c.tearWrite, c.loseLog, c.loseStore, c.loseBoth, c.rollBack, c.slowApplication),
		some(w, 0.15, c.crashAll, c.breakApplication),
		c.chooseKeyFaults(),
	)
	if len(kinds) == 0 {
		return
	}
	strike := func(n *node) {
		if !c.healed {
			pick(w, kinds)(n)
		}
	}
	gap := w.between(300*time.Millisecond, 5*time.Second)
	var again func()
	again = func() {
		if strike(pick(w, w.nodes)); !c.healed {
			w.after(w.between(0, gap), again)
		}
	}
	w.after(w.between(0, gap), again)

	// A fault just after the first precommits leaves some locked and some not.
	eagerness := w.rand.Float64() * w.rand.Float64() * 3 / float64(len(w.nodes))
	w.onVote = func(n *node, b ballot) {
		if b.kind == chain.Precommit && !b.id.IsZero() && w.chance(eagerness) {
			w.after(w.between(0, n.slowness), func() { strike(n) })
		}
	}
}

func (c *chaos) span() time.Duration { return c.between(0, 4*c.timeouts.Propose) }

// lasts undoes a fault after a while, or at the healing.
func (c *chaos) lasts(span time.Duration, undo func()) {
	done := false
	once := func() {
		if !done {
			done = true
			undo()
		}
	}
	c.undo = append(c.undo, once)
	c.after(span, once)
}

// heal mends the honest nodes that the chain cannot do without, and returns them.
// Most often the others stop for good. The faulty ones carry on as they like.
func (c *chaos) heal() (healed []*node) {
	c.healed = true
	c.tracef("healing")
	from := c.judge.undecided() - 1 // which may be known only to nodes that stop
	if c.hasLostData {
		from, healed = c.keepers(nil)
	}
	mendsAll := c.chance(0.25)
	for _, n := range shuffled(c.world, c.nodes) {
		switch {
		case !n.isHonest() || slices.Contains(healed, n):
		case mendsAll || !c.canDecide(from, healed):
			healed = append(healed, n)
		default:
			n.hold()
		}
	}
	for _, undo := range c.undo {
		undo()
	}
	for _, n := range c.nodes {
		n.heldUntil = [channels]time.Duration{}
	}
	for i, n := range healed[1:] {
		c.addLink(n, healed[c.rand.IntN(i+1)], c.between(time.Millisecond, 50*time.Millisecond))
	}
	// One validator with a transaction is enough to end an idle height.
	c.hasClient = func(n *node, height int64) bool {
		return c.hasDoubts || n == healed[slices.IndexFunc(healed, func(n *node) bool { return n.validates(max(height, from)) })]
	}
	if c.hasDoubts {
		c.operate(healed)
	}
	return healed
}

// canDecide reports whether some nodes are a quorum at a height and all later
// ones. A key is of no use at a height where it has forgotten what it signed.
func (c *chaos) canDecide(from int64, nodes []*node) bool {
	var now, later seats
	for _, n := range nodes {
		if n.seat == noSeat || !n.isHonest() || n.dossier.isCopy {
			continue
		}
		if later = later.with(n.seat); n.dossier.forgotten < from {
			now = now.with(n.seat)
		}
	}
	return c.plan.at(from).isQuorum(now) && c.plan.isQuorumFrom(from+1, later)
}

package sim

import "slices"

func (c *chaos) loseLog(n *node) {
	c.crash(n)
	c.judge.tally["lost logs"]++
	n.loseLog()
}

func (c *chaos) loseStore(n *node) {
	if c.crash(n); c.canSpareStore(n) {
		c.judge.tally["lost stores"]++
		n.replaceStore(c.newStore())
	}
}

func (c *chaos) loseBoth(n *node) {
	if c.crash(n); c.canSpareStore(n) {
		c.judge.tally["logs and stores lost together"]++
		n.loseLog()
		n.replaceStore(c.newStore())
	}
}

func (c *chaos) rollBack(n *node) {
	switch c.crash(n); {
	case len(n.store.decisions) == 0:
	case c.chance(0.3):
		c.judge.tally["soft rollbacks"]++
		n.store.rollBack(false)
	case c.canSpareStore(n):
		c.judge.tally["hard rollbacks"]++
		shorter := n.store.snapshot()
		for range min(1+c.rand.IntN(3), len(shorter.decisions)) {
			shorter.rollBack(true)
		}
		shorter.evidence = n.store.evidence
		n.replaceStore(shorter)
	}
}

func (n *node) loseLog() {
	n.w.tracef("%v loses its log", n)
	n.w.check(n.disk.RemoveAll(logDir))
}

func (n *node) replaceStore(with *store) {
	n.w.tracef("the store of %v goes back to height %d", n, with.undecided())
	for _, b := range n.store.blocks {
		n.dossier.lostBlocks = append(n.dossier.lostBlocks, b.id)
	}
	n.store = with
}

// canSpareStore reports whether the chain can go on without what a stopped node
// has stored. No protocol outlives the loss of a block's last copy.
func (c *chaos) canSpareStore(n *node) bool {
	frontier, _ := c.keepers(nil)
	without, keepers := c.keepers(n)
	if without < frontier || keepers == nil {
		return false
	}
	c.hasLostData = true
	return true
}

// keepers returns the first height that no honest node has stored, and nodes
// that have the blocks below it and that of the latest lock there. It leaves one
// node out, and returns none if the rest lack that block.
func (c *chaos) keepers(except *node) (frontier int64, keepers []*node) {
	honest := slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool { return !n.isHonest() || n == except })
	if len(honest) == 0 {
		return 0, nil
	}
	furthest := slices.MaxFunc(honest, func(a, b *node) int { return int(a.store.undecided() - b.store.undecided()) })
	frontier = furthest.store.undecided()
	var latest ballot
	for seat := range c.plan.keys {
		if lock, ok := c.judge.locks[tenure{seat, frontier}]; ok && lock.round >= latest.round {
			latest = lock
		}
	}
	holds := func(n *node) bool { return n.dossier.lock == latest && n.store.isDurable(latest.id) }
	if latest.id.IsZero() || holds(furthest) {
		return frontier, []*node{furthest}
	}
	if i := slices.IndexFunc(honest, holds); i >= 0 {
		return frontier, []*node{furthest, honest[i]}
	}
	return frontier, nil
}

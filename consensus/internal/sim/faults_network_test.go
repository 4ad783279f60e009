package sim

import "slices"

func (c *chaos) disconnect(n *node) {
	if len(n.links) > 0 {
		c.cut([]*link{pick(c.world, n.links)})
	}
}

func (c *chaos) isolate(n *node) { c.cut(n.links) }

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
	c.lasts(c.span(), func() {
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

package sim

import (
	"slices"
	"strings"
	"time"

	"github.com/rowcast/rowcast/chain"
)

func (c *chaos) crash(n *node) { c.crashFor(n, c.span()) }

// outage is long enough for the chain to leave the node behind.
func (c *chaos) outage(n *node) { c.crashFor(n, 4*c.timeouts.BlockInterval+3*c.span()) }

func (c *chaos) crashFor(n *node, span time.Duration) {
	c.judge.tally["crashes"]++
	n.hold()
	c.lasts(span, n.release)
}

func (c *chaos) crashAll(*node) {
	for _, n := range c.nodes {
		c.crash(n)
	}
}

// tearWrite cuts the power in the middle of a coming write to the log or the sign state.
func (c *chaos) tearWrite(n *node) {
	target, spared := pick(c.world, []string{logDir, recordPath}), c.rand.IntN(3)
	n.disk.onSync = func(path string) bool {
		if c.healed || !n.isUp() || !strings.HasPrefix(path, target) {
			return false
		}
		if spared--; spared >= 0 {
			return false
		}
		c.judge.tally["torn writes to "+target]++
		c.crash(n)
		return true
	}
}

func (c *chaos) slowApplication(n *node) {
	n.appDelay = c.between(0, 2*c.timeouts.Propose)
	c.lasts(2*c.span(), func() { n.appDelay = 0 })
}

// breakApplication has a node get its next block wrong. It must then vote for no
// block of the others, and execute none, until it is repaired and rolled back.
func (c *chaos) breakApplication(n *node) {
	height := n.height()
	if n.bug != nil || !n.isHonest() || n.seat != noSeat && !c.plan.at(height+1).isUnderAThird(seats{}.with(n.seat)) {
		return
	}
	inResults := c.chance(0.5)
	n.bug = func(at int64, o *chain.Outcome) {
		if at != height {
			return
		}
		if n.dossier.divergedAt = at; inResults {
			o.ResultsHash[0] ^= byte(1 + n.index)
		} else {
			o.AppHash = append(slices.Clone(o.AppHash), byte(n.index))
		}
	}
	c.lasts(2*c.timeouts.BlockInterval+3*c.span(), func() {
		if n.hold(); n.height() > height {
			c.judge.tally["soft rollbacks"]++
			n.store.rollBack(false)
		}
		n.bug, n.dossier.divergedAt = nil, 0
		n.release()
	})
}

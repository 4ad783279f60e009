package exchange

import "time"

// pace is how much to ask of a peer, and how long to wait.
type pace struct {
	inFlight, window int64
	measured         bool
	quickest, usual  time.Duration // from a request to its answer
	demotedUntil     time.Time
}

func (c *pace) asked(r *request, a amount) {
	r.cost = a.cost()
	c.inFlight += r.cost
	r.tight = 2*c.inFlight >= c.window
}

func (c *pace) answered(r *request, now time.Time) {
	took := now.Sub(r.at)
	if !c.measured {
		c.measured, c.quickest, c.usual = true, took, took
	}
	c.inFlight -= r.cost
	c.quickest, c.usual = min(c.quickest, took), c.usual+(took-c.usual)/4
	switch queued := took - c.quickest; {
	case queued > shrinkAbove:
		c.window = max(minWindow, c.window-r.cost/2)
	case queued < growBelow && r.tight:
		c.window = min(maxWindow, c.window+r.cost/2)
	}
}

// patience is far more time than this peer would need to send so many bytes.
func (c *pace) patience(bytes int64) time.Duration {
	return min(basePatience+3*c.usual, maxPatience) + time.Duration(bytes)*patiencePerByte
}

func (c *pace) demote(now time.Time)       { c.demotedUntil = now.Add(demotionTerm) }
func (c *pace) demoted(now time.Time) bool { return now.Before(c.demotedUntil) }

// stallsAt returns when the oldest open request is overdue.
func (p *Peer) stallsAt() time.Time { return p.requests[0].at.Add(p.patience(p.requests[0].cost)) }

func (p *Peer) stalled(now time.Time) bool { return len(p.requests) > 0 && !now.Before(p.stallsAt()) }

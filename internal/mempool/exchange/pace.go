package exchange

import "time"

const (
	// The window is the bytes that may be asked of a peer and not yet here. Votes
	// share the connection, so it grows only while answers take little longer
	// than the quickest did, and shrinks when they queue.
	minWindow   = 128 << 10
	maxWindow   = 2 << 20
	growBelow   = 40 * time.Millisecond
	shrinkAbove = 80 * time.Millisecond
	bodyCost    = 16 // counted for each body beside its bytes

	basePatience    = 400 * time.Millisecond
	maxPatience     = 3 * time.Second  // without what the size adds
	patiencePerByte = time.Microsecond // as on a link of 8 Mbit/s

	// For demotionTerm after a peer has kept another waiting, its offers lie for
	// demotionDelay, in which others may offer the same.
	demotionTerm  = 10 * time.Second
	demotionDelay = 250 * time.Millisecond
)

// pace is how much to ask of a peer, and how long to wait.
type pace struct {
	inFlight, window int64
	measured         bool
	quickest, usual  time.Duration // from a request to its answer
	demotedUntil     time.Time
}

func (c *pace) asked(r *request, a amount) {
	r.cost = a.bytes + bodyCost*int64(a.txs)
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

package exchange

import "time"

// allowance is what a peer may send without being asked. A grant cannot be taken
// back, so all limits work by not renewing it.
type allowance struct {
	granted uint64 // in all

	// These are costs. A renewal keeps their sum within maxAllowance.
	open      int64 // granted, and not yet here
	unchecked int64 // pushed in offers that are unsettled
	wasted    int64 // pushed though known or refused, and not yet made up for

	forgivenAt   time.Time
	doubtedUntil time.Time // relays' offers do not wait for its pushes
}

func (a *allowance) waste(tx []byte) { a.wasted += int64(len(tx)) + bodyCost }

func (a *allowance) reward(tx []byte) { a.wasted = max(0, a.wasted-int64(len(tx))/usefulPerWasted) }

func (a *allowance) forgive(now time.Time) {
	if bytes := int64(now.Sub(a.forgivenAt) / forgiveInterval); bytes > 0 {
		a.wasted, a.forgivenAt = max(0, a.wasted-bytes), now
	}
}

// isLow reports whether a renewal is worth a frame of its own.
func (a *allowance) isLow(renewal int64) bool { return renewal > a.open/2 }

// renewal returns what a peer's allowance may grow by, if the sum of all permits.
// Pushes share the window with answers, so a link that is full carries none.
func (e *Exchange) renewal(p *Peer) int64 {
	a := &p.allowance
	txs, bytes := e.pool.Room()
	if !p.heard || e.isFarAhead(p.height) || txs <= e.reserved.txs {
		return 0
	}
	more := min(maxAllowance-a.unchecked-a.wasted, p.window-p.inFlight, bytes-e.reserved.bytes) - a.open
	if more < minRenewal {
		return 0
	}
	return more
}

// allow renews a peer's allowance, and returns the new total or 0.
func (e *Exchange) allow(p *Peer, leaving bool, now time.Time, again *alarm) uint64 {
	a, more := &p.allowance, e.renewal(p)
	if more == 0 || !leaving && !a.isLow(more) || e.pause.holds(now, again) {
		return 0
	}
	left := int64(maxAllowances)
	for _, q := range e.peers {
		left -= q.allowance.open + q.allowance.unchecked
	}
	if more = min(more, left); more < minRenewal {
		return 0
	}
	a.open, a.granted = a.open+more, a.granted+uint64(more)
	return a.granted
}

package exchange

import "time"

// Pause is a time in which no bodies are asked for.
type Pause struct {
	until   time.Time
	holders int
}

func (p *Pause) holds(now time.Time, again *alarm) bool {
	return p != nil && p.holders > 0 && !again.reached(now, p.until)
}

// Yield begins a pause, or joins the current one. Each call may be resumed once.
func (e *Exchange) Yield(now time.Time) *Pause {
	if p := e.pause; p == nil || p.holders == 0 && now.Before(p.until) || !now.Before(p.until.Add(minRest)) {
		e.pause = &Pause{until: now.Add(maxPause)}
	}
	e.pause.holders++
	return e.pause
}

// Resume ends a pause, if nobody else holds it.
func (e *Exchange) Resume(p *Pause) {
	if p.holders--; p.holders == 0 {
		e.wakeFetchers()
		e.wakeGranters()
	}
}

// Awaited reports whether a peer in good standing owes a body that was asked for
// by some moment and has not come another way, and if so when it will have stalled.
func (e *Exchange) Awaited(askedBy, now time.Time) (until time.Time, ok bool) {
	for _, p := range e.peers {
		if p.stalled(now) || p.demoted(now) {
			continue
		}
		for _, r := range p.requests {
			if !r.at.After(askedBy) && e.isLacking(r) {
				return p.stallsAt(), true
			}
		}
	}
	return time.Time{}, false
}

func (e *Exchange) isLacking(r *request) bool {
	for i := range r.offer.slots {
		if s := &r.offer.slots[i]; s.request == r && !e.hasArrived(s.ID) && !e.pool.Has(s.ID, r.offer.height) {
			return true
		}
	}
	return false
}

// Hold keeps a transaction from being fetched until the height is committed.
func (e *Exchange) Hold(height int64, id uint64) {
	if height > e.height && len(e.held) < maxHeld && !e.pool.Has(id, e.height) {
		e.held[id] = max(e.held[id], height)
	}
}

func (e *Exchange) isHeld(id uint64) bool {
	_, ok := e.held[id]
	return ok
}

// Reserved returns the bytes that unsettled offers have asked for, or pushed.
func (e *Exchange) Reserved() int64 { return e.reserved.bytes }

// Unchecked returns the bodies that have arrived and whose offers are unsettled.
func (e *Exchange) Unchecked() []Tx {
	txs := make([]Tx, 0, len(e.claims))
	for _, s := range e.claims {
		if s.arrived {
			txs = append(txs, s.Tx)
		}
	}
	return txs
}

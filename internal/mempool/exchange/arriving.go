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
	}
}

// Awaited reports whether a peer in good standing has yet to answer a request,
// and if so when it will have stalled.
func (e *Exchange) Awaited(now time.Time) (until time.Time, ok bool) {
	for _, p := range e.peers {
		if len(p.requests) > 0 && !p.stalled(now) && !p.demoted(now) {
			return p.stallsAt(), true
		}
	}
	return time.Time{}, false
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

// Reserved returns the bytes that unsettled offers have asked for.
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

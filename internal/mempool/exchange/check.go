package exchange

import "cmp"

// Outcome is what the pool made of a fetched transaction.
type Outcome uint8

// The outcomes of a check.
const (
	Deferred Outcome = iota // not tried, for lack of room
	Admitted
	Known // pending or committed already
	Refused
)

// Candidate is a fetched transaction on its way into the pool.
type Candidate struct {
	Tx
	Outcome Outcome
	index   int // in its offer
}

// Take returns transactions to check in order, and the height at which they were
// offered. They are all that one peer's first offer lacks; peers take turns. If
// there are any, the caller sets their outcomes, up to the first that it defers,
// and calls Checked before the next Take.
func (e *Exchange) Take() (txs []Candidate, height int64) {
	for range e.peers {
		e.turn = (e.turn + 1) % len(e.peers)
		p := e.peers[e.turn]
		for e.trim(p); len(p.offers) > 0 && e.gather(p.offers[0]); e.trim(p) {
			o := p.offers[0]
			if len(e.batch) == 0 {
				e.through(o)
				continue
			}
			if room, bytes := e.pool.Room(); room == 0 || bytes < int64(len(e.batch[0].Body)) {
				break
			}
			e.taken = o
			return e.batch, o.height
		}
	}
	e.clearBatch()
	return nil, 0
}

func (e *Exchange) clearBatch() {
	clear(e.batch)
	e.batch = e.batch[:0]
}

// gather fills e.batch, and reports whether the offer is ready for its check.
func (e *Exchange) gather(o *offer) bool {
	if o.list.ids == nil || o.after > e.height {
		return false
	}
	if _, ok := e.find(o, max(o.blocker, o.checked)); !ok {
		return false
	}
	e.clearBatch()
	for i := o.checked; i < len(o.list.ids); i++ {
		s, ok := e.find(o, i)
		if !ok {
			o.blocker = i
			return false
		}
		if s != nil {
			e.batch = append(e.batch, Candidate{Tx: s.Tx, index: i})
		}
	}
	return true
}

// find returns the body of a transaction, or nil if the offer can do without.
// It reports false if the offer has to wait.
func (e *Exchange) find(o *offer, i int) (_ *slot, ok bool) {
	switch {
	case o.slots != nil && o.slots[i].arrived:
		return &o.slots[i], true
	case e.needless(o, i):
		return nil, true
	case o.slots != nil && o.slots[i].gone:
		o.partial = true
		return nil, true
	}
	claim := e.claims[o.list.ids[i]]
	return claim, claim != nil && claim.arrived
}

// Checked ends a Take, and offers on what was admitted.
func (e *Exchange) Checked() {
	o, admitted := e.taken, &e.log.scratch
	e.taken = nil
	deferred := false
	for i := 0; i < len(e.batch) && !deferred; i++ {
		switch c := &e.batch[i]; c.Outcome {
		case Deferred:
			o.checked, deferred = c.index, true
		case Admitted:
			// A body that came for another offer may be longer than this one said.
			if len(admitted.ids) > 0 && admitted.bytes+len(c.Body) > maxBatchBytes {
				e.publish(admitted, false)
			}
			admitted.add(c.ID, prefixOf(&c.Hash), len(c.Body))
			admitted.origin = cmp.Or(o.origin, o.peer.tag)
			o.peer.allowance.reward(c.Body)
		case Known:
			e.keepAhead(c.ID)
		case Refused:
			if o.partial = true; o.pushed > 0 {
				o.peer.allowance.waste(c.Body)
			}
		}
	}
	if len(admitted.ids) > 0 {
		e.publish(admitted, false)
	}
	if !deferred && !o.settled {
		e.through(o)
	}
}

// through settles a peer's first offer after its check. A refusal is not held
// against other peers' offers: this peer may have left out what had to come first.
func (e *Exchange) through(o *offer) {
	l := e.lists.current(o.list)
	if l.checked = true; !o.partial {
		l.doneBelow = max(l.doneBelow, o.height+1)
	}
	e.settle(o.peer)
}

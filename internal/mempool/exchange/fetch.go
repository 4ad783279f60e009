package exchange

import (
	"time"

	"github.com/rowcast/rowcast/protocols"
)

// request returns what to ask of a peer now.
func (e *Exchange) request(p *Peer, now time.Time, again *alarm) (requests []protocols.TxRequest) {
	if e.isFarAhead(p.height) {
		return nil
	}
	fetching := len(p.offers) > 0 && !e.pause.holds(now, again) && !p.stalled(now)
	var ahead int64
	for i, o := range p.offers {
		switch {
		case len(requests) == maxFrameItems || e.isFarAhead(o.after):
			return requests
		case o.list.ids == nil:
			if o.wantsList(now, again) {
				requests = append(requests, protocols.TxRequest{Offer: o.number, List: true})
			}
		case fetching && !e.done(o):
			if e.wantsLook(o, now, again) {
				if fetching = e.mayAsk(p, o, i == 0, now, again); !fetching {
					continue
				}
				if picks, ok := e.look(p, o, now); ok {
					requests = append(requests, protocols.TxRequest{Offer: o.number, Picks: picks})
				}
				again.set(o.lookAt)
			}
			ahead += o.lacks + lookCost*int64(len(o.list.ids))
			fetching = ahead < lookahead
		}
	}
	return requests
}

// wantsList gives one other peer the time to send the list first.
func (o *offer) wantsList(now time.Time, again *alarm) bool {
	if o.listAsked || !again.reached(now, earlier(o.list.askedAt, o.at).Add(o.peer.patience(0))) {
		return false
	}
	o.listAsked, o.list.askedAt = true, now
	return true
}

func (e *Exchange) wantsLook(o *offer, now time.Time, again *alarm) bool {
	return o.epoch != e.epoch && again.reached(now, o.lookedAt.Add(lookInterval)) ||
		!o.lookAt.IsZero() && again.reached(now, o.lookAt)
}

func (e *Exchange) mayAsk(p *Peer, o *offer, first bool, now time.Time, again *alarm) bool {
	if p.inFlight >= p.window || len(p.requests) == openRequests || p.demoted(now) && !again.reached(now, o.at.Add(demotionDelay)) {
		return false
	}
	txs, bytes := e.pool.Room()
	if first {
		return txs > 0 && bytes >= min(int64(o.list.sizes[o.checked]), int64(e.maxTxBytes))
	}
	return e.reserved.txs+len(o.list.ids) <= txs && e.reserved.bytes+o.list.bytes <= min(bytes, maxReserved)
}

// look asks for the bodies of an offer that are neither here nor on their way.
func (e *Exchange) look(p *Peer, o *offer, now time.Time) (_ picks, ok bool) {
	l := o.list
	o.epoch, o.lookedAt, o.lacks = e.epoch, now, o.reserved.bytes
	var (
		waiting alarm
		chosen  [maxBatchTxs / 8]byte
		asked   amount
		r       *request
	)
	pusher := e.pusherOf(o, now)
	for i := o.checked; i < len(l.ids); i++ {
		id := l.ids[i]
		if o.slots != nil && o.slots[i].request != nil || e.needless(o, i) || e.isHeld(id) {
			continue
		}
		o.lacks += int64(l.sizes[i])
		if claim := e.claims[id]; claim != nil && o.waits(claim, now, &waiting) || claim == nil && o.awaitsPush(pusher, now, &waiting) {
			continue
		}
		if r == nil {
			r = &request{offer: o, at: now}
		}
		if o.slots == nil {
			o.slots = make([]slot, len(l.ids))
		}
		o.slots[i].ID, o.slots[i].request = id, r
		e.claims[id] = &o.slots[i]
		chosen[i/8] |= 1 << (i % 8)
		asked.add(amount{1, int64(l.sizes[i])})
	}
	if o.lookAt = waiting.at; o.lookAt.IsZero() {
		o.waitedAt = time.Time{}
	}
	if r == nil {
		return nil, false
	}
	o.reserved.add(asked)
	e.reserved.add(asked)
	p.requests = append(p.requests, r)
	p.asked(r, asked)
	if asked.txs == len(l.ids) {
		return nil, true
	}
	return append(picks(nil), chosen[:(len(l.ids)+7)/8]...), true
}

// waits reports whether an offer should leave a body to an earlier request. The
// patience is that of the peer that waits, so a withholder cannot stretch it,
// and maxWaits keeps withholders from taking turns.
func (o *offer) waits(claim *slot, now time.Time, until *alarm) bool {
	if claim.arrived || claim.request.offer.peer == o.peer {
		return true
	}
	if o.waitedAt.IsZero() {
		o.waitedAt = now
	}
	patience := o.peer.patience(o.list.bytes)
	overdue := claim.request.at.Add(patience)
	if !now.Before(overdue) {
		claim.request.offer.peer.demote(now)
	}
	return !until.reached(now, earlier(overdue, o.waitedAt.Add(maxWaits*patience)))
}

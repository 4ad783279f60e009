package exchange

import (
	"errors"
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// offer is a peer's word that it has a list of transactions.
type offer struct {
	peer   *Peer
	number uint64
	list   *list
	at     time.Time
	height int64  // that the peer had committed when it made the offer
	after  int64  // that we must have committed before the check
	origin uint32 // the tag of the node that the peer says it came from
	pushed int64  // the cost of the bodies that came with it

	listAsked bool
	slots     []slot // for each transaction, once any is asked for
	reserved  amount

	// The last look at what it lacks.
	epoch    uint64
	lookedAt time.Time
	lacks    int64     // bytes, wherever they come from
	lookAt   time.Time // when patience with another peer runs out, if it waits for one
	waitedAt time.Time // since when it has waited

	checked int  // transactions that are through
	blocker int  // the one that was missing when Take last tried
	partial bool // one was refused, or gone
	settled bool
}

// slot is one body of one offer.
type slot struct {
	Tx
	request *request // nil until it is asked for, which happens once
	arrived bool
	gone    bool // the peer no longer has it, or pushed it for nothing
}

// request is a request for bodies.
type request struct {
	offer *offer
	at    time.Time
	cost  int64
	tight bool // it came near to filling the window
}

func (e *Exchange) noteOffers(p *Peer, offers []protocols.TxBatch, hashes []chain.Hash, now time.Time) error {
	if p.received+uint64(len(offers)) > p.granted {
		return errors.New("more offers than there was credit for")
	}
	for _, b := range offers {
		if len(b.Txs) > 0 {
			b.IDs, b.Sizes = e.listOf(b.Txs, hashes)
		}
		var l *list
		if len(b.IDs) == 0 {
			l = e.lists.acquire(b.Name)
		} else {
			l = e.learn(b)
		}
		if e.lists.current(l); len(l.holders) < maxHolders && !slices.Contains(l.holders, p.session) {
			l.holders = append(l.holders, p.session)
		}
		l.waiting++
		e.lists.account(l)
		o := &offer{peer: p, number: p.received, list: l, at: now, height: p.height, after: p.height, origin: b.Origin}
		p.offers = append(p.offers, o)
		p.received++
		if len(b.Txs) > 0 {
			if err := e.notePush(o, b.Txs, hashes); err != nil {
				return err
			}
			hashes = hashes[len(b.Txs):]
		}
	}
	return nil
}

// noteLists needs no record of who was asked: a list proves its own name.
func (e *Exchange) noteLists(lists []protocols.TxBatch) {
	for _, b := range lists {
		if len(b.IDs) > 0 {
			e.lists.release(e.learn(b))
		}
	}
}

func (e *Exchange) learn(b protocols.TxBatch) *list {
	l := e.lists.intern(b.IDs, b.Sizes)
	if l.waiting > 0 {
		e.wakeFetchers() // they may have had only its name
	}
	return l
}

// noteAnswer files bodies, which must be among those asked for and in their order.
func (e *Exchange) noteAnswer(p *Peer, txs [][]byte, hashes []chain.Hash, now time.Time) error {
	if len(p.requests) == 0 {
		return errors.New("an answer to no request")
	}
	r := shift(&p.requests)
	p.answered(r, now)
	o, next, short := r.offer, 0, false
	for i := range o.slots {
		s := &o.slots[i]
		switch {
		case s.request != r:
		case next < len(txs) && len(txs[next]) == int(o.list.sizes[i]) && e.ids.ID(&hashes[next]) == s.ID:
			e.fill(s, hashes[next], txs[next])
			next++
		default:
			s.gone, short = true, true
			e.unclaim(s)
		}
	}
	if next < len(txs) {
		return errors.New("an answer has a body that was not asked for, or not of the size offered")
	}
	if short {
		// A block may have taken what is gone, and the rest may depend on it.
		o.after = max(o.after, p.height)
		e.replan()
	}
	e.wakeTaker()
	return nil
}

func (e *Exchange) fill(s *slot, hash chain.Hash, body []byte) {
	s.Hash, s.Body, s.arrived = hash, body, true
	if !s.request.offer.settled && !e.hasArrived(s.ID) {
		e.claims[s.ID] = s
	}
}

func (e *Exchange) hasArrived(id uint64) bool {
	claim := e.claims[id]
	return claim != nil && claim.arrived
}

func (e *Exchange) unclaim(s *slot) {
	if e.claims[s.ID] == s {
		delete(e.claims, s.ID)
	}
}

// done reports whether an offer is known to have nothing to add.
func (e *Exchange) done(o *offer) bool { return o.height < e.lists.current(o.list).doneBelow }

func (e *Exchange) trim(p *Peer) {
	for len(p.offers) > 0 && e.done(p.offers[0]) {
		e.settle(p)
	}
}

// settle removes a peer's first offer.
func (e *Exchange) settle(p *Peer) {
	o := shift(&p.offers)
	o.settled = true
	for i := range o.slots {
		if o.slots[i].request != nil {
			e.unclaim(&o.slots[i])
		}
	}
	e.reserved.remove(o.reserved)
	p.allowance.unchecked -= o.pushed
	if o.slots != nil && !e.done(o) {
		e.replan()
	}
	o.list.waiting--
	e.lists.account(o.list)
	e.lists.release(o.list)
	if len(p.offers) > 0 || e.grantDue(p) {
		p.wake()
	}
}

// needless reports whether a transaction of an offer is not worth having.
func (e *Exchange) needless(o *offer, i int) bool {
	if id := o.list.ids[i]; e.pool.Has(id, o.height) {
		e.keepAhead(id)
		return true
	}
	return int(o.list.sizes[i]) > e.maxTxBytes
}

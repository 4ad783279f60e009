package exchange

import (
	"errors"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

var (
	errNoAnswer = errors.New("peer does not send the transactions that it offered")
	errFarAhead = errors.New("peer has offered transactions for a much later height")
)

// Peer is one session.
type Peer struct {
	session uint64
	ids     *Shortener // with the peer's salt
	wake    func()
	greeted bool  // it has been told our height
	heard   bool  // it has told us its own
	height  int64 // the last that it has committed

	// What we offer.
	position uint64 // the number of the next batch in the log
	made     uint64 // offers so far
	credit   uint64
	sent     [openOffers]sentOffer // by number, in a ring
	urgent   bool                  // a local batch is waiting
	relayAt  time.Time             // when waiting batches go, if there are any
	toList   []*batch
	toAnswer []owed

	// What it offers.
	offers   []*offer // unsettled, in order
	received uint64   // offers so far
	granted  uint64
	requests []*request // unanswered, in order
	pace
}

// Receive takes a peer's frame, with the hash of each of its Txs, and keeps the
// frame's slices. An error wraps protocols.ErrInvalid, and must end the session.
func (e *Exchange) Receive(p *Peer, f *protocols.MempoolFrame, hashes []chain.Hash, now time.Time) error {
	p.heard, p.height = true, f.Height
	if err := errors.Join(p.noteRequests(f.Requests), e.noteOffers(p, f.Offers, now)); err != nil {
		return protocols.Invalid(err)
	}
	e.noteLists(f.Lists)
	if f.Answer {
		if err := e.noteAnswer(p, f.Txs, hashes, now); err != nil {
			return protocols.Invalid(err)
		}
	}
	e.trim(p)
	if len(p.offers) > 0 {
		e.wakeTaker()
	}
	if len(p.offers) > 0 || len(f.Requests) > 0 || f.Credit > p.credit || e.creditDue(p) {
		p.wake()
	}
	p.credit = max(p.credit, f.Credit)
	return nil
}

// Next returns the next frame for a peer. If there is none, it returns when to
// call again even without a wake, or the zero time. An error ends the session.
func (e *Exchange) Next(p *Peer, now time.Time) (*protocols.MempoolFrame, time.Time, error) {
	var again alarm
	if len(p.requests) > 0 && again.reached(now, p.requests[0].at.Add(answerTimeout)) {
		return nil, time.Time{}, errNoAnswer
	}
	e.trim(p)
	if len(p.offers) > 0 && e.isFarAhead(p.offers[0].after) && again.reached(now, p.offers[0].at.Add(answerTimeout)) {
		return nil, time.Time{}, errFarAhead
	}
	e.sealIfDue(now, &again)

	f := protocols.MempoolFrame{Height: e.height, Requests: e.request(p, now, &again), Lists: p.list()}
	f.Txs, f.Answer = e.answer(p)
	if e.creditDue(p) {
		p.granted = p.grantable()
		f.Credit = p.granted
	}
	leaving := !p.greeted || f.Answer || f.Credit > 0 || len(f.Requests) > 0 || len(f.Lists) > 0
	f.Offers = e.offer(p, leaving, now, &again)
	if !leaving && len(f.Offers) == 0 {
		return nil, again.at, nil
	}
	p.greeted = true
	frame := f // only now does it cost an allocation
	return &frame, time.Time{}, nil
}

func (p *Peer) grantable() uint64 { return p.received - uint64(len(p.offers)) + openOffers }

func (e *Exchange) creditDue(p *Peer) bool {
	return p.heard && !e.isFarAhead(p.height) && p.grantable()-p.granted >= openOffers/4
}

// isFarAhead reports whether this node has to catch up before it has a use for
// what a peer holds at a height.
func (e *Exchange) isFarAhead(height int64) bool { return height-1 > e.height }

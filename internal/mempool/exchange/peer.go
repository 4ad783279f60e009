package exchange

import (
	"crypto/sha256"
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
	tag     uint32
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

	// What we push.
	firstFresh      uint64 // batches before this number have waited for credit
	pushed, allowed uint64 // costs so far

	// What it offers.
	offers   []*offer // unsettled, in order
	received uint64   // offers so far
	granted  uint64
	requests []*request // unanswered, in order
	pace
	allowance allowance
}

// Hashes appends the hash of each body in a frame: the pushed, then the answer's.
func Hashes(hashes []chain.Hash, f *protocols.MempoolFrame) []chain.Hash {
	for _, b := range f.Offers {
		for _, tx := range b.Txs {
			hashes = append(hashes, sha256.Sum256(tx))
		}
	}
	for _, tx := range f.Txs {
		hashes = append(hashes, sha256.Sum256(tx))
	}
	return hashes
}

// Receive takes a peer's frame, with its Hashes, and keeps the frame's slices.
// An error wraps protocols.ErrInvalid, and must end the session.
func (e *Exchange) Receive(p *Peer, f *protocols.MempoolFrame, hashes []chain.Hash, now time.Time) error {
	p.heard, p.height = true, f.Height
	p.allowance.forgive(now)
	if err := errors.Join(p.noteRequests(f.Requests), e.noteOffers(p, f.Offers, hashes, now)); err != nil {
		return protocols.Invalid(err)
	}
	e.noteLists(f.Lists)
	if f.Answer {
		if err := e.noteAnswer(p, f.Txs, hashes[len(hashes)-len(f.Txs):], now); err != nil {
			return protocols.Invalid(err)
		}
	}
	e.trim(p)
	if len(p.offers) > 0 {
		e.wakeTaker()
	}
	if len(p.offers) > 0 || len(f.Requests) > 0 || f.Credit > p.credit || e.grantDue(p) {
		p.wake()
	}
	if p.made >= p.credit {
		p.firstFresh = e.log.next
	}
	p.credit, p.allowed = max(p.credit, f.Credit), max(p.allowed, f.Allowance)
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
	if e.creditDue(p) {
		p.granted = p.grantable()
		f.Credit = p.granted
	}
	leaving := !p.greeted || len(p.toAnswer) > 0 || f.Credit > 0 || len(f.Requests) > 0 || len(f.Lists) > 0
	pushedBefore := p.pushed
	f.Offers = e.offer(p, leaving, now, &again)
	if p.pushed == pushedBefore { // a frame has room for the bodies of only one of them
		f.Txs, f.Answer = e.answer(p)
	}
	leaving = leaving || len(f.Offers) > 0
	f.Allowance = e.allow(p, leaving, now, &again)
	if !leaving && f.Allowance == 0 {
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

// grantDue reports whether credit or allowance may be worth a frame.
func (e *Exchange) grantDue(p *Peer) bool { return e.creditDue(p) || p.allowance.isLow(e.renewal(p)) }

// isFarAhead reports whether this node has to catch up before it has a use for
// what a peer holds at a height.
func (e *Exchange) isFarAhead(height int64) bool { return height-1 > e.height }

package gossip

import (
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/ledger"
	"github.com/rowcast/rowcast/protocols"
)

// peer is everything kept for one session.
type peer struct {
	id PeerID
	PeerRoundState
	greeted bool // it has been told where we are
	warm    bool // it would rather have a hint than rows

	keepsEarly bool            // as it last said
	said       *PeerRoundState // set while it is presumed to be a height further on: see presume
	droppedAt  int64           // the last height of which we dropped an early message of its

	trustedFrom int64 // the height from which its hints are taken

	offers []*offer // what it serves at our height
	flow   flow

	told    []*telling // what we serve it at its height
	catchup *decided   // its height, from the store
	loading bool       // a LoadCommit is outstanding

	// The validators whose votes it gets sooner from others, and likewise we.
	relayLater, holdsBack chain.Bits

	sentUs     []*chain.Vote // since the last Flush
	repairAt   time.Time     // when its votes are next reconciled
	openClaims int           // VoteSetMaj23 messages that it may still answer

	vetted      map[protocols.HasVote]int // how often its precommits of our height went to the application
	dissentSent [ledger.Depth]dissentSent
	roll        chain.Bits // what it has of our height's roll
	rollAt      time.Time
}

// offer is a peer's word on one block.
type offer struct {
	id   chain.BlockID
	head bool
	rows chain.Bits
	done bool
	hint bool
}

// telling is our word to a peer on one block.
type telling struct {
	id   chain.BlockID
	rows chain.Bits // empty until announced
	done bool
	hint bool
	at   time.Time

	owesHint bool // the peer has asked for it

	// While the square is striped: the rows set aside for this peer, those of
	// them that it has asked for, when dealing began, and when it last asked.
	stripe, taken    chain.Bits
	dealtAt, takenAt time.Time
	pushed           chain.Bits    // with the proposal
	spare            int           // dealt after the first m
	patience         time.Duration // before each deal of those
}

func (p *peer) offer(id chain.BlockID) *offer {
	return find(p.offers, func(o *offer) bool { return o.id == id })
}

// note returns the peer's offer of a block, which starts out empty.
func (p *peer) note(id chain.BlockID) *offer {
	o := p.offer(id)
	if o == nil {
		if len(p.offers) == maxOffers {
			p.offers = slices.Delete(p.offers, 0, 1)
		}
		o = &offer{id: id, rows: chain.NewBits(int(id.Data.Rows))}
		p.offers = append(p.offers, o)
	}
	return o
}

func (p *peer) hasHead(id chain.BlockID) bool {
	o := p.offer(id)
	return o != nil && o.head
}

// isDone looks at every header that the square was proposed under.
func (p *peer) isDone(data chain.DataID) bool {
	return slices.ContainsFunc(p.offers, func(o *offer) bool { return o.id.Data == data && o.done })
}

// rowsOf returns an offer of a square's rows, or nil.
func (p *peer) rowsOf(data chain.DataID) *offer {
	var best *offer
	for _, o := range p.offers {
		if o.id.Data == data && o.head && (best == nil || o.rows.Count() > best.rows.Count()) {
			best = o
		}
	}
	return best
}

func (p *peer) telling(id chain.BlockID) *telling {
	t := find(p.told, func(t *telling) bool { return t.id == id })
	if t == nil {
		t = &telling{id: id}
		p.told = append(p.told, t)
	}
	return t
}

// retell has what we said of a block said again. The peer keeps its stripe.
func (p *peer) retell(id chain.BlockID) {
	if t := find(p.told, func(t *telling) bool { return t.id == id }); t != nil {
		t.rows, t.done = chain.Bits{}, false
	}
}

// untell forgets a block that we no longer serve.
func (p *peer) untell(id chain.BlockID) {
	p.told = slices.DeleteFunc(p.told, func(t *telling) bool { return t.id == id })
}

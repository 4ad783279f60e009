package exchange

import (
	"errors"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// knowsPushes is false for a peer of an older release, which grants no allowance.
func (p *Peer) knowsPushes() bool { return p.allowed > 0 }

// pushable returns the bodies of a batch if they should go in place of its list.
// Only where a batch has just entered is it sure that no peer has it.
func (e *Exchange) pushable(p *Peer, b *batch) [][]byte {
	if !b.local || b.number < p.firstFresh || b.list.bytes > maxBatchBytes || p.pushed+uint64(b.list.amount().cost()) > p.allowed {
		return nil
	}
	if txs := e.bodies(b, nil); len(txs) == len(b.prefixes) {
		return txs
	}
	return nil
}

// push makes an offer that leaves nothing to ask for.
func (p *Peer) push(b *batch, txs [][]byte) protocols.TxBatch {
	sent := sentOffer{batch: b, listed: true}
	_ = sent.noteAsked(nil) // it fails only for bodies that were asked for before
	p.noteSent(sent)
	p.pushed += uint64(b.list.amount().cost())
	return protocols.TxBatch{Txs: txs}
}

func (e *Exchange) listOf(txs [][]byte, hashes []chain.Hash) (ids []uint64, sizes []uint32) {
	ids, sizes = make([]uint64, len(txs)), make([]uint32, len(txs))
	for i, tx := range txs {
		ids[i], sizes[i] = e.ids.ID(&hashes[i]), uint32(len(tx))
	}
	return ids, sizes
}

// notePush files an offer's bodies as if they had been asked for.
func (e *Exchange) notePush(o *offer, txs [][]byte, hashes []chain.Hash) error {
	a, cost := &o.peer.allowance, o.list.amount().cost()
	if cost > a.open {
		return errors.New("a push beyond the allowance")
	}
	o.pushed, a.open, a.unchecked = cost, a.open-cost, a.unchecked+cost
	o.slots = make([]slot, len(txs))
	r := &request{offer: o, at: o.at}
	for i, tx := range txs {
		s := &o.slots[i]
		s.ID, s.request, s.gone = o.list.ids[i], r, e.needless(o, i)
		if s.gone || e.claims[s.ID] != nil || e.isHeld(s.ID) {
			a.waste(tx)
		}
		if !s.gone {
			e.fill(s, hashes[i], tx)
			o.reserved.add(amount{1, int64(len(tx))})
		}
	}
	e.reserved.add(o.reserved)
	return nil
}

// pusherOf returns the peer whose push a relay's offer may have overtaken, or nil.
func (e *Exchange) pusherOf(o *offer, now time.Time) *Peer {
	if o.origin == 0 {
		return nil
	}
	for _, p := range e.peers {
		if p.tag == o.origin && p.knowsPushes() && p.allowance.open >= o.list.amount().cost() && !now.Before(p.allowance.doubtedUntil) {
			return p
		}
	}
	return nil
}

// awaitsPush reports whether an offer should leave its bodies to their origin. One
// that fails is not waited for again soon, but not demoted: the relay may have lied.
func (o *offer) awaitsPush(pusher *Peer, now time.Time, until *alarm) bool {
	if pusher == nil {
		return false
	}
	if !until.reached(now, o.at.Add(pushPatience+time.Duration(o.list.bytes)*patiencePerByte)) {
		return true
	}
	pusher.allowance.doubtedUntil = now.Add(demotionTerm)
	return false
}

package exchange

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"time"

	"github.com/rowcast/rowcast/protocols"
)

// sentOffer is an offer that a peer may still ask about.
type sentOffer struct {
	batch  *batch
	listed bool
	served [maxBatchTxs / 8]byte // a bit for each body asked for
}

func (s *sentOffer) noteAsked(asked picks) error {
	size, fresh := len(s.batch.prefixes), 0
	for i := range size {
		if asked.has(i) && !picks(s.served[:]).has(i) {
			s.served[i/8] |= 1 << (i % 8)
			fresh++
		}
	}
	if count := asked.count(size); count == 0 || fresh < count {
		return fmt.Errorf("a request for %d bodies of an offer of %d, of which %d are new", count, size, fresh)
	}
	return nil
}

// owed is a request for bodies that awaits our answer.
type owed struct {
	batch *batch
	picks picks
}

// picks has a bit for each transaction of a batch, or is empty for all.
type picks []byte

func (s picks) has(i int) bool { return len(s) == 0 || i/8 < len(s) && s[i/8]>>(i%8)&1 == 1 }

func (s picks) count(of int) (n int) {
	if len(s) == 0 {
		return of
	}
	for _, b := range s {
		n += bits.OnesCount8(b)
	}
	return n
}

// offer returns the next batches of the log, if they are due or a frame is
// leaving. A batch never overtakes another.
func (e *Exchange) offer(p *Peer, leaving bool, now time.Time, again *alarm) (offers []protocols.TxBatch) {
	if p.made >= p.credit {
		return nil
	}
	var pushed amount
	for _, b := range e.log.from(p.position) {
		if b.local || !slices.Contains(e.lists.current(b.list).holders, p.session) {
			if p.relayAt.IsZero() {
				p.relayAt = now.Add(relayDelay)
			}
			if p.made >= p.credit || len(offers) == maxFrameItems || !leaving && !p.urgent && !again.reached(now, p.relayAt) {
				return offers
			}
			if txs := e.pushable(p, b); txs == nil {
				offers = append(offers, p.announce(b))
			} else if pushed.add(b.list.amount()); pushed.txs <= maxBatchTxs && pushed.bytes <= maxBatchBytes {
				offers = append(offers, p.push(b, txs))
			} else {
				return offers
			}
		}
		p.position = b.number + 1
	}
	p.urgent, p.relayAt = false, time.Time{}
	return offers
}

// announce offers a batch without its bodies.
func (p *Peer) announce(b *batch) protocols.TxBatch {
	// A list of one is hardly longer than its name.
	described, listed := p.describe(b), b.local || len(b.prefixes) == 1
	if !listed {
		described = protocols.TxBatch{Name: nameOf(described.IDs, described.Sizes)}
	}
	if p.knowsPushes() && b.list.bytes >= worthBytes {
		described.Origin = b.origin
	}
	p.noteSent(sentOffer{batch: b, listed: listed})
	return described
}

func (p *Peer) noteSent(s sentOffer) {
	p.sent[p.made%openOffers] = s
	p.made++
}

// describe lists a batch in the peer's short IDs.
func (p *Peer) describe(b *batch) protocols.TxBatch {
	ids := make([]uint64, len(b.prefixes))
	for i, prefix := range b.prefixes {
		ids[i] = p.ids.shorten(prefix)
	}
	return protocols.TxBatch{IDs: ids, Sizes: b.list.sizes}
}

// noteRequests lets a peer have each body of an offer once.
func (p *Peer) noteRequests(requests []protocols.TxRequest) error {
	for _, r := range requests {
		if r.Offer >= p.made || p.made-r.Offer > openOffers {
			return fmt.Errorf("a request names offer %d, and %d were made", r.Offer, p.made)
		}
		sent := &p.sent[r.Offer%openOffers]
		if r.List {
			if sent.listed || len(p.toList) == openOffers {
				return errors.New("too many requests for lists")
			}
			sent.listed, p.toList = true, append(p.toList, sent.batch)
			continue
		}
		if err := sent.noteAsked(r.Picks); err != nil {
			return err
		}
		if len(p.toAnswer) == openRequests {
			return errors.New("too many open requests")
		}
		p.toAnswer = append(p.toAnswer, owed{sent.batch, r.Picks})
	}
	return nil
}

func (p *Peer) list() (lists []protocols.TxBatch) {
	for len(p.toList) > 0 && len(lists) < maxFrameItems {
		lists = append(lists, p.describe(shift(&p.toList)))
	}
	return lists
}

// answer returns the bodies of the oldest request that are still pending.
func (e *Exchange) answer(p *Peer) (txs [][]byte, ok bool) {
	if len(p.toAnswer) == 0 {
		return nil, false
	}
	r := shift(&p.toAnswer)
	return e.bodies(r.batch, r.picks), true
}

// bodies returns those of the picked that are still pending.
func (e *Exchange) bodies(b *batch, picked picks) [][]byte {
	l := b.list
	txs := make([][]byte, 0, picked.count(len(l.ids)))
	for i, id := range l.ids {
		if !picked.has(i) {
			continue
		}
		// Another transaction with the same short ID would get us banned.
		if hash, tx := e.pool.Pending(id); hash != nil && prefixOf(hash) == b.prefixes[i] && len(tx) == int(l.sizes[i]) {
			txs = append(txs, tx)
		}
	}
	return txs
}

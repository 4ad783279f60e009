package exchange

import (
	"math"
	"slices"
	"sort"
	"time"
)

// batch is transactions that passed CheckTx here, in that order. It never changes.
type batch struct {
	number   uint64
	list     *list
	prefixes []prefix
	local    bool   // from this node's clients, so no peer is likely to know it
	origin   uint32 // the tag of the node that it came from, if it is not local
}

// draft is a batch in the making.
type draft struct {
	ids      []uint64
	sizes    []uint32
	prefixes []prefix
	bytes    int
	origin   uint32
}

func (d *draft) add(id uint64, p prefix, size int) {
	d.ids, d.sizes, d.prefixes = append(d.ids, id), append(d.sizes, uint32(size)), append(d.prefixes, p)
	d.bytes += size
}

// log is what the node offers: every pending transaction, in an order that keeps
// each client's. A peer has only a position in it.
type log struct {
	batches []*batch // by number
	next    uint64   // the next batch's number
	open    draft    // of local transactions
	scratch draft

	sealedAt  time.Time // of the last batch that did not fill up
	trickleAt time.Time // when the next small one may be sealed
}

// from returns the batches from a number on.
func (g *log) from(number uint64) []*batch {
	return g.batches[sort.Search(len(g.batches), func(i int) bool { return g.batches[i].number >= number }):]
}

// Add offers a transaction that a client of this node brought.
func (e *Exchange) Add(tx *Tx) {
	open := &e.log.open
	if len(open.ids) > 0 && open.bytes+len(tx.Body) > maxBatchBytes {
		e.seal()
	}
	wasSmall := open.bytes < worthBytes
	open.add(tx.ID, prefixOf(&tx.Hash), len(tx.Body))
	switch {
	case len(open.ids) == maxBatchTxs || open.bytes >= maxBatchBytes:
		e.seal()
	case len(open.ids) == 1 || wasSmall && open.bytes >= worthBytes:
		for _, p := range e.peers {
			p.wake()
		}
	}
}

func (e *Exchange) sealIfDue(now time.Time, again *alarm) {
	g := &e.log
	if len(g.open.ids) == 0 {
		return
	}
	due := g.trickleAt
	if g.open.bytes >= worthBytes {
		due = g.sealedAt.Add(floodInterval)
	}
	if !again.reached(now, due) {
		return
	}
	if rested := now.Add(-(trickleBurst - 1) * trickleInterval); g.trickleAt.Before(rested) {
		g.trickleAt = rested
	}
	g.sealedAt, g.trickleAt = now, earlier(g.trickleAt, now).Add(trickleInterval)
	e.seal()
}

// keepAhead is for a transaction that a peer offered and we have. What the peer
// offers next may depend on it, and must not get into the log first.
func (e *Exchange) keepAhead(id uint64) {
	if slices.Contains(e.log.open.ids, id) {
		e.seal()
	}
}

// Flush sends off the clients' transactions that are waiting for their batch to fill.
func (e *Exchange) Flush() {
	if len(e.log.open.ids) > 0 {
		e.seal()
	}
}

func (e *Exchange) seal() { e.publish(&e.log.open, true) }

func (e *Exchange) publish(d *draft, local bool) {
	b := e.finish(d, e.log.next, local)
	e.log.next++
	e.log.batches = append(e.log.batches, b)
	for _, p := range e.peers {
		p.urgent = p.urgent || local
		if local || p.relayAt.IsZero() && !slices.Contains(b.list.holders, p.session) {
			p.wake()
		}
	}
}

// finish empties a draft into a batch.
func (e *Exchange) finish(d *draft, number uint64, local bool) *batch {
	b := &batch{number, e.lists.intern(slices.Clone(d.ids), slices.Clone(d.sizes)), slices.Clone(d.prefixes), local, d.origin}
	e.lists.current(b.list).doneBelow = math.MaxInt64
	*d = draft{ids: d.ids[:0], sizes: d.sizes[:0], prefixes: d.prefixes[:0]}
	return b
}

// sweep forgets the batches that have nothing pending. The others stay whole,
// and so keep the names that peers know, unless that wastes too much.
func (e *Exchange) sweep() {
	named := 0
	e.log.batches = slices.DeleteFunc(e.log.batches, func(b *batch) bool {
		for _, id := range slices.Backward(b.list.ids) { // blocks take the first ones first
			if hash, _ := e.pool.Pending(id); hash != nil {
				named += len(b.list.ids)
				return false
			}
		}
		e.lists.release(b.list)
		return true
	})
	if named > 2*e.pool.Len()+logSlack {
		e.condense()
	}
}

// condense leaves each pending transaction only in the last batch that has it.
func (e *Exchange) condense() {
	placed := make(map[uint64]bool, e.pool.Len())
	var kept []*batch
	for _, b := range slices.Backward(e.log.batches) {
		d := &e.log.scratch
		for i, id := range b.list.ids {
			if hash, _ := e.pool.Pending(id); hash != nil && !placed[id] {
				placed[id] = true
				d.add(id, b.prefixes[i], int(b.list.sizes[i]))
			}
		}
		if len(d.ids) > 0 {
			kept = append(kept, e.finish(d, b.number, b.local))
		}
		e.lists.release(b.list)
	}
	slices.Reverse(kept)
	e.log.batches = kept
}

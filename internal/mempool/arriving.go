package mempool

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/mempool/exchange"
)

// chunkTxs is how many transactions a long job handles before it lets go of mu.
const chunkTxs = 1024

// Scan visits every body that the node holds, checked or not, with no lock held.
// visit may keep tx but not hash, and must change neither. A transaction that
// comes during the scan may be missed, and one that is being admitted may be
// visited twice.
func (p *Pool) Scan(visit func(hash *chain.Hash, tx []byte)) {
	// Bodies move from the exchange to the queue, so in this order none escapes.
	p.mu.Lock()
	txs := p.exchange.Unchecked()
	slots := len(p.queue.slots)
	p.mu.Unlock()
	for next := 0; ; next += chunkTxs {
		for i := range txs {
			visit(&txs[i].Hash, txs[i].Body)
		}
		if next >= slots {
			return
		}
		txs = p.appendSlots(slices.Grow(txs[:0], min(slots, chunkTxs)), next, min(slots, next+chunkTxs))
	}
}

func (p *Pool) appendSlots(txs []exchange.Tx, from, to int) []exchange.Tx {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := from; i < to; i++ {
		if e := &p.queue.slots[i]; e.pending {
			txs = append(txs, exchange.Tx{Hash: e.key.hash, Body: e.tx})
		}
	}
	return txs
}

// Stock returns the bytes of the bodies that the node holds or has asked for.
func (p *Pool) Stock() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.queue.bytes + p.exchange.Reserved()
}

// Yield is for the time in which a block arrives: no bodies are asked for until
// resume is called, or for a second at most. Overlapping calls share that second.
// Peers may still push what they have been allowed to.
func (p *Pool) Yield() (resume func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	pause := p.exchange.Yield(time.Now())
	return sync.OnceFunc(func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.exchange.Resume(pause)
	})
}

// Drain returns once the bodies that were asked for before the call have arrived,
// from whichever peer, or ctx ends. It does not wait for a peer that has stalled.
func (p *Pool) Drain(ctx context.Context) {
	for began := time.Now(); ; {
		p.mu.Lock()
		until, awaited := p.exchange.Awaited(began, time.Now())
		if awaited && p.answered == nil {
			p.answered = make(chan struct{})
		}
		answered := p.answered
		p.mu.Unlock()
		if !awaited {
			return
		}
		select {
		case <-answered:
		case <-time.After(time.Until(until)):
		case <-ctx.Done():
			return
		}
	}
}

// noteAnswer wakes those who drain. It needs mu.
func (p *Pool) noteAnswer() {
	if p.answered != nil {
		close(p.answered)
		p.answered = nil
	}
}

// Hold is for the transactions of a block that the node has: they are not fetched
// until that height is decided, and then only if the decided block lacks them.
func (p *Pool) Hold(height int64, hashes []chain.Hash) {
	for chunk := range slices.Chunk(hashes, chunkTxs) {
		p.mu.Lock()
		for i := range chunk {
			p.exchange.Hold(height, p.ids.ID(&chunk[i]))
		}
		p.mu.Unlock()
	}
}

package mempool

import (
	"context"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
)

const (
	maxRefusals    = 10_000 // remembered
	maxReasonBytes = 256
)

// State is how far a transaction got.
type State string

// The states of a transaction.
const (
	Unknown   State = "unknown" // never seen, or forgotten
	Pending   State = "pending"
	Committed State = "committed"
	Rejected  State = "rejected" // refused at the door, or by the application in a recheck
	Evicted   State = "evicted"  // accepted, and then dropped by the pool
)

// Status is what the pool knows of a transaction.
type Status struct {
	State  State
	Height int64  // of a committed one, as is Index
	Index  uint32 // its place in the block
	Code   uint32 // from its execution, or from the check that refused it
	Reason string // why it was rejected or evicted
}

// position is all that is kept of the many transactions that succeed.
type position struct {
	height int64
	index  uint32
}

// Status reports on the transaction with this hash.
func (p *Pool) Status(hash chain.Hash) Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	k := &key{p.ids.ID(&hash), hash}
	if p.queue.get(k) != nil {
		return Status{State: Pending}
	}
	if at := p.seen.get(k); at != nil {
		return Status{State: Committed, Height: at.height, Index: at.index}
	}
	if status := p.departed.get(k); status != nil {
		return *status
	}
	if status := p.refused.get(k); status != nil {
		return *status
	}
	return Status{State: Unknown}
}

// Has reports whether a transaction is pending.
func (p *Pool) Has(hash chain.Hash) bool { return p.Status(hash).State == Pending }

// Oldest returns up to limit pending transactions, which must not be changed.
func (p *Pool) Oldest(limit int) [][]byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	var txs [][]byte
	for _, i := range p.queue.order {
		if len(txs) >= limit {
			break
		}
		if e := &p.queue.slots[i]; e.pending {
			txs = append(txs, e.tx)
		}
	}
	return txs
}

// Probe asks the application about a transaction, and neither keeps nor offers it.
func (p *Pool) Probe(ctx context.Context, tx []byte) (*abci.ResponseCheckTx, error) {
	if err := p.checkSize(tx); err != nil {
		return nil, err
	}
	if err := p.enter(ctx); err != nil {
		return nil, err
	}
	defer p.leave()
	return p.ask(tx, abci.CheckTxType_New)
}

// drop is the only way out of the queue other than a block. It needs mu.
func (p *Pool) drop(e *entry, status Status) {
	p.counters.evicted.Add(1)
	p.queue.remove(e)
	p.departed.put(&e.key, status)
}

// refuse records why a transaction was not admitted. A commit stays on record.
func (p *Pool) refuse(k *key, status Status) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch earlier := p.departed.get(k); {
	case earlier == nil:
		p.refused.put(k, status)
	case earlier.State != Committed:
		p.departed.put(k, status)
	}
}

func rejection(code uint32, reason string) Status {
	// The copy lets go of the rest of a long log.
	reason = strings.Clone(strings.ToValidUTF8(reason[:min(len(reason), maxReasonBytes)], ""))
	return Status{State: Rejected, Code: code, Reason: reason}
}

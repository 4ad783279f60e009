package replica

import (
	"context"
	"crypto/sha256"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/consensus/internal/hint"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

const (
	// drainPatience bounds the wait for bodies that the mempool has asked for.
	drainPatience = 100 * time.Millisecond
	// maxTxsAnswer bounds an answer. A larger transaction is left out, and the
	// peer fetches rows instead.
	maxTxsAnswer = 1 << 20

	// A node stops asking for hints after coldAfter blocks in a row of which its
	// mempool held fewer than warmSamples of the sampled bytes.
	samples, warmSamples = 16, 2
	coldAfter            = 2
)

func (r *Replica) usesHints(rows *rowset.RowSet) bool {
	return r.cfg.Mempool != nil && gossip.IsWorthHinting(rows.Header().Width(), rows.Needed())
}

// hintFor returns nil for a block that is pushed whole.
func (r *Replica) hintFor(b *checkedBlock) *protocols.Hint {
	if !r.usesHints(b.rows) {
		return nil
	}
	return hint.Make(r.cfg.Codec.Format(), b.Block)
}

// yield keeps the mempool from fetching what may be arriving in a block.
func (r *Replica) yield(rows *rowset.RowSet) {
	if r.usesHints(rows) {
		r.resumeMempool()
		r.yielded = yielded{rows, r.cfg.Mempool.Yield()}
	}
}

// yielded is the square that the mempool waits for.
type yielded struct {
	rows   *rowset.RowSet
	resume func()
}

func (r *Replica) resumeMempool() {
	if r.yielded.resume != nil {
		r.yielded.resume()
	}
	r.yielded = yielded{}
}

// release ends all that waits for a square's rows.
func (r *Replica) release(rows *rowset.RowSet) {
	delete(r.drafts, rows)
	if r.yielded.rows == rows {
		r.resumeMempool()
	}
}

func (r *Replica) startLayOut(e gossip.LayOut) {
	height := e.Hint.Height // the machine may have moved on in the same batch
	rows := r.squares.get(height, e.Data)
	draft := r.drafts[rows]
	r.cfg.Runtime.Start(CheckLane, func(ctx context.Context) (func(), error) {
		if r.squares.get(height, e.Data) != rows {
			return nil, nil // dropped while it waited
		}
		if draft == nil {
			draft = r.newDraft(ctx, e.Hint, rows)
		}
		layout := hint.Layout{Misled: true}
		if draft != nil {
			for _, fetched := range e.Fetched {
				draft.Put(fetched)
			}
			layout = draft.LayOut()
		}
		return func() {
			if height != r.core.Machine().Height() || r.squares.get(height, e.Data) != rows {
				return
			}
			if delete(r.drafts, rows); len(layout.Gaps) > 0 {
				r.drafts[rows] = draft
			}
			if r.yielded.rows == rows && 2*layout.Rows.Count() > rows.Needed() {
				// Little of the block can now come twice, and a pause would leave most links idle.
				r.resumeMempool()
			}
			r.core.Gossip().LaidOut(e.Data, layout)
		}, nil
	})
}

// newDraft returns nil for a hint that cannot be true.
func (r *Replica) newDraft(ctx context.Context, h *protocols.Hint, rows *rowset.RowSet) *hint.Draft {
	draft, err := hint.NewDraft(r.cfg.Codec.Format(), h, rows)
	if err != nil {
		r.cfg.Logger.Debug("ignoring a false hint", "height", h.Height, "reason", err)
		return nil
	}
	if pool := r.cfg.Mempool; pool != nil {
		pool.Scan(draft.Match)
		if !draft.IsComplete() {
			ctx, cancel := context.WithTimeout(ctx, drainPatience)
			defer cancel()
			pool.Drain(ctx)
			pool.Scan(draft.Match)
		}
	}
	return draft
}

func (r *Replica) loadTxs(e gossip.SendTxs) protocols.Message {
	answer := protocols.Txs{Height: e.Want.Height, Root: e.Want.Root, First: e.Want.Indexes[0]}
	var txs [][]byte
	if rows := r.squares.get(e.Want.Height, e.Data); rows != nil {
		txs, _ = rows.Rebuild() // it has been rebuilt, and a bad square has none
	}
	room := maxTxsAnswer
	for _, i := range e.Want.Indexes {
		if int64(i) >= int64(len(txs)) || len(txs[i]) > room {
			break
		}
		answer.Txs, room = append(answer.Txs, txs[i]), room-len(txs[i])
	}
	return answer
}

// wasInMempool reports whether the mempool holds enough of a block's bytes for
// a hint to pay.
func wasInMempool(pool Mempool, txs [][]byte) bool {
	total := 0
	for _, tx := range txs {
		total += len(tx)
	}
	offset, held := 0, 0
	for _, tx := range txs {
		before := samples * offset / max(total, 1)
		offset += len(tx)
		if weight := samples*offset/max(total, 1) - before; weight > 0 && pool.Has(sha256.Sum256(tx)) {
			held += weight
		}
	}
	return held >= warmSamples
}

// arrived follows the rebuild of a block that the mempool has yielded to.
func (r *Replica) arrived(block *chain.Block, rows *rowset.RowSet, wasWarm bool) {
	if r.coldBlocks++; wasWarm {
		r.coldBlocks = 0
	}
	r.core.Gossip().SetWarm(r.coldBlocks < coldAfter)
	// A job of its own, so that hashing does not hold up the prevote.
	r.cfg.Runtime.Start(CheckLane, func(context.Context) (func(), error) {
		r.cfg.Mempool.Hold(block.Header.Height, block.TxHashes())
		return func() { r.release(rows) }, nil
	})
}

package executor

import (
	"context"
	"math"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/rowset"
)

// candidates returns the transactions to offer the application for a block with
// room for maxBytes. The mempool counts only bytes, so with blobs they are
// ordered and packed here, and an application that keeps them loses none.
func (e *Executor) candidates(ctx context.Context, state chain.State, maxBytes int64) [][]byte {
	params := state.Params
	wholeMempool := params.MaxBytes == -1 // the application has asked to choose for itself
	offered := maxBytes
	if wholeMempool {
		offered = math.MaxInt64
	}
	txs := e.mempool.Reap(ctx, offered, params.MaxGas)
	if params.Format == rowset.Plain {
		return txs
	}

	packer := params.NewPacker(maxBytes)
	for i, tx := range txs {
		// One that no block can hold must not keep the others waiting.
		if packer.Add(tx) == nil || params.CheckTxFits(tx, state.Validators.Len()) != nil {
			continue
		}
		if wholeMempool {
			return append(packer.Txs(), txs[i:]...)
		}
		break
	}
	return packer.Txs()
}

// pack puts txs in the order of a block. It stops at the first that does not
// fit, since later ones may depend on it.
func pack(params chain.Params, maxBytes int64, txs [][]byte) [][]byte {
	packer := params.NewPacker(maxBytes)
	for _, tx := range txs {
		if packer.Add(tx) != nil {
			break
		}
	}
	return packer.Txs()
}

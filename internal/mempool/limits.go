package mempool

import (
	"fmt"
	"math"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/rowset"
)

// blockSpace returns what a transaction takes of a block's room as applications
// count it, which is its size in the square and a protobuf tag.
func blockSpace(tx []byte) int64 { return int64(rowset.TxSize(len(tx))) + 1 }

// blockLimits are the most that a block can hold. A transaction beyond them
// would stay at the head of the queue for ever.
type blockLimits struct {
	space int64
	gas   int64

	// Blobs take padding too, so with them a transaction's length does not tell.
	params     chain.Params
	validators int
}

func noLimits() blockLimits { return blockLimits{space: math.MaxInt64, gas: math.MaxInt64} }

func newLimits(maxBytes, maxGas int64) blockLimits {
	l := noLimits()
	if maxBytes >= 0 {
		l.space = maxBytes
	}
	if maxGas >= 0 {
		l.gas = maxGas
	}
	return l
}

func limitsOf(state chain.State) blockLimits {
	l := newLimits(state.Params.MaxTxBytes(0, state.Validators.Len()), state.Params.MaxGas)
	l.params, l.validators = state.Params, state.Validators.Len()
	return l
}

func (l *blockLimits) equal(o *blockLimits) bool {
	return l.space == o.space && l.gas == o.gas && l.params.MaxBytes == o.params.MaxBytes && l.params.Format == o.params.Format
}

func (l *blockLimits) holds(e *entry) bool { return e.gas <= l.gas && l.checkSpace(e.tx) == nil }

func (l *blockLimits) checkSpace(tx []byte) error {
	if space := blockSpace(tx); space > l.space {
		return fmt.Errorf("%w: it takes %d bytes of a block, and the chain's block.max_bytes leaves %d for transactions",
			ErrTooLarge, space, l.space)
	}
	if l.params.Format == rowset.Blobs {
		if err := l.params.CheckTxFits(tx, l.validators); err != nil {
			return fmt.Errorf("%w: %w", ErrTooLarge, err)
		}
	}
	return nil
}

// checkGas ignores the sign where gas has no limit, as CometBFT does.
func (l *blockLimits) checkGas(gas int64) error {
	if gas < 0 && l.gas != noLimits().gas {
		return fmt.Errorf("gas wanted %d is %w, by the application's CheckTx", gas, errNegativeGas)
	}
	if gas > l.gas {
		return fmt.Errorf("%w: it wants %d gas, and the chain's block.max_gas is %d", ErrTooLarge, gas, l.gas)
	}
	return nil
}

package executor

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/catchup"
)

const progressInterval = 5 * time.Second

// replay executes the decided blocks above appHeight, where the application has
// appHash, and gives the state after the last or, at a Halt, the latest that is stored.
func (e *Executor) replay(ctx context.Context, state chain.State, appHeight int64, appHash []byte) (chain.State, error) {
	first, last := max(appHeight+1, state.InitialHeight), e.store.Height()
	want, err := e.recordedBefore(first, state)
	if err != nil {
		return chain.State{}, err
	}
	if err := want.checkAppHash(appHash); err != nil {
		if appHeight == 0 {
			return chain.State{}, fmt.Errorf("after InitChain: %w", err)
		}
		return chain.State{}, atHeight(appHeight, err)
	}

	var reported time.Time
	for height := first; height <= last; height++ {
		if err := ctx.Err(); err != nil {
			return chain.State{}, err
		}
		if time.Since(reported) >= progressInterval {
			e.log.Info("replaying blocks", "height", height, "until", last)
			reported = time.Now()
		}
		if height <= state.LastHeight {
			err = e.executeAgain(ctx, height, state)
		} else {
			state, err = e.executeStored(ctx, state)
		}
		if err == nil {
			err = e.commit(ctx, height)
		}
		if errors.Is(err, catchup.ErrHalted) {
			return e.store.State()
		}
		if err != nil {
			return chain.State{}, fmt.Errorf("replay height %d: %w", height, err)
		}
	}
	return state, nil
}

// executeAgain runs a block that state already covers. A wrong outcome is
// caught before Commit, so that a repaired application can resume from here.
func (e *Executor) executeAgain(ctx context.Context, height int64, state chain.State) error {
	block, err := e.store.Block(height)
	if err != nil {
		return err
	}
	var lastValidators *chain.ValidatorSet
	if height > state.InitialHeight {
		if lastValidators, err = e.store.Validators(height - 1); err != nil {
			return err
		}
	}
	results, err := e.finalize(ctx, block, lastValidators)
	if err != nil {
		return err
	}
	return e.checkOutcome(height, state, results)
}

func (e *Executor) checkOutcome(height int64, state chain.State, resp blockResults) error {
	want, err := e.recordedBefore(height+1, state)
	if err != nil {
		return err
	}
	if err := want.checkAppHash(resp.AppHash); err != nil {
		return err
	}
	if got := resultsHash(resp.TxResults); got != want.resultsHash {
		return fmt.Errorf("%w: the application's results hash to %s, and the chain has %s", chain.ErrAppHash, got, want.resultsHash)
	}
	return nil
}

// executeStored runs the decided block that comes after state. If the block
// after that is decided too, it checks the outcome before anything is saved.
func (e *Executor) executeStored(ctx context.Context, state chain.State) (chain.State, error) {
	block, err := e.store.Block(state.Height())
	if err != nil {
		return chain.State{}, err
	}
	if err := state.ValidateBlock(block); err != nil {
		return chain.State{}, err
	}
	if err := cmp.Or(e.CheckEvidence(state, block.Evidence)); err != nil {
		return chain.State{}, err
	}
	results, err := e.finalize(ctx, block, state.LastValidators)
	if err != nil {
		return chain.State{}, err
	}
	if height := block.Header.Height; height < e.store.Height() {
		if err := e.checkOutcome(height, state, results); err != nil {
			return chain.State{}, err
		}
	}
	next, err := e.advance(state, block.ID(), block.Head, results)
	return next, e.failIfInvalid(ctx, block.Header.Height, err)
}

// recorded is what the chain says that a block led to.
type recorded struct {
	appHash     []byte
	resultsHash chain.Hash
}

// recordedBefore takes a decided height, or the next of state.
func (e *Executor) recordedBefore(height int64, state chain.State) (recorded, error) {
	if height == state.Height() {
		return recorded{state.AppHash, state.LastResultsHash}, nil
	}
	head, err := e.store.Head(height)
	if err != nil {
		return recorded{}, err
	}
	return recorded{head.Header.AppHash, head.Header.LastResultsHash}, nil
}

func (r recorded) checkAppHash(got []byte) error {
	if bytes.Equal(got, r.appHash) {
		return nil
	}
	return fmt.Errorf("%w: the application has app hash [%X], and the chain has [%X]; is it the right application and version?",
		chain.ErrAppHash, got, r.appHash)
}

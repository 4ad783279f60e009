package executor

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet/authority"
)

// Apply executes a decided block and gives the state after it. The caller has
// validated the block, and saved it and its commit. It need not have synced them:
// the store's log keeps them ahead of the state.
func (e *Executor) Apply(ctx context.Context, state chain.State, block *chain.Block, commit *chain.Commit) (chain.State, error) {
	height := block.Header.Height
	if height != state.Height() {
		return chain.State{}, atHeight(height, fmt.Errorf("the next block to execute is at height %d", state.Height()))
	}
	defer close(e.begin(height).done)
	results, err := e.finalize(ctx, block, state.LastValidators)
	if err != nil {
		return chain.State{}, atHeight(height, err)
	}
	next, err := e.advance(state, commit.BlockID, block.Head, results)
	if err != nil {
		return chain.State{}, atHeight(height, e.failIfInvalid(ctx, height, err))
	}
	err = e.mempool.Update(ctx, next, block.TxHashes(), results.TxResults, func() error { return e.commit(ctx, height) })
	if err != nil {
		return chain.State{}, atHeight(height, err)
	}
	e.state.Store(&next)
	if e.onCommit != nil {
		e.onCommit(Committed{ID: commit.BlockID, Block: block, Commit: commit, Results: results.ResponseFinalizeBlock, Authority: results.authority, State: next, RetainHeight: e.retainHeight})
	}
	return next, nil
}

// SyncsStore reports whether Apply syncs the store before the application's Commit.
func (e *Executor) SyncsStore() bool { return !e.appSharesStore }

type execution struct {
	height int64
	done   chan struct{}
}

func (e *Executor) begin(height int64) *execution {
	x := &execution{height: height, done: make(chan struct{})}
	e.latest.Store(x)
	return x
}

// Begun is the last height that Apply has given to the application, which may show
// it before State does. The channel is closed when that call of Apply returns.
func (e *Executor) Begun() (height int64, done <-chan struct{}) {
	x := e.latest.Load()
	return x.height, x.done
}

// advance saves the state after a finalized block, so that the application's
// Commit cannot put it ahead of the store.
func (e *Executor) advance(state chain.State, id chain.BlockID, head *chain.Head, results blockResults) (chain.State, error) {
	next, err := nextState(state, id, &head.Header, results)
	if err != nil {
		return chain.State{}, fmt.Errorf("%w: %w", errInvalidAnswer, err)
	}
	encoded, err := results.encode()
	if err != nil {
		return chain.State{}, fmt.Errorf("encode the results: %w", err)
	}
	if err := e.store.SaveState(next, encoded, head.Evidence...); err != nil {
		return chain.State{}, err
	}
	if e.SyncsStore() {
		if err := e.store.Sync(); err != nil {
			return chain.State{}, fmt.Errorf("sync the state: %w", err)
		}
	}
	return next, nil
}

func (e *Executor) finalize(ctx context.Context, block *chain.Block, lastValidators *chain.ValidatorSet) (none blockResults, _ error) {
	req, err := e.describe(block, lastValidators)
	if err != nil {
		return none, err
	}
	var beside authority.Exchange
	resp, err := e.app.FinalizeBlock(authority.Beside(ctx, &beside), req)
	if err == nil {
		err = checkResults(resp.TxResults, len(block.Txs))
	}
	if err != nil {
		return none, e.failBlock(ctx, req.Height, err)
	}
	return blockResults{resp, cmp.Or(beside.Received, authority.Of(resp.ConsensusParamUpdates))}, nil
}

func checkResults(results []*abci.ExecTxResult, txs int) error {
	if len(results) != txs {
		return fmt.Errorf("the application's FinalizeBlock gave %d results for %d transactions", len(results), txs)
	}
	if i := slices.Index(results, nil); i >= 0 {
		return fmt.Errorf("the application's FinalizeBlock gave no result for transaction %d", i)
	}
	return nil
}

func (e *Executor) commit(ctx context.Context, height int64) error {
	resp, err := e.app.Commit(ctx, &abci.RequestCommit{})
	if err != nil {
		return e.failBlock(ctx, height, err)
	}
	if named := resp.GetRetainHeight(); named > 0 {
		e.retainHeight = named
	}
	return nil
}

func nextState(state chain.State, id chain.BlockID, header *chain.Header, resp blockResults) (chain.State, error) {
	updates, err := validatorUpdates(resp.ValidatorUpdates)
	if err != nil {
		return chain.State{}, err
	}
	outcome := chain.Outcome{
		AppHash:          bytes.Clone(resp.AppHash), // the application may reuse its buffer
		ResultsHash:      resultsHash(resp.TxResults),
		ValidatorUpdates: updates,
	}
	if resp.ConsensusParamUpdates != nil {
		outcome.Params = new(updatedParams(state.Params, resp.ConsensusParamUpdates, resp.authority))
	}
	return state.Next(id, header, outcome)
}

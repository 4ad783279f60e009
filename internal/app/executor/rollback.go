package executor

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
)

// RollbackOptions configure Rollback.
type RollbackOptions struct {
	// Hard also removes the block, so that it has to come from a peer again.
	Hard bool
	// AppNamespace is the store's namespace of the built-in application, if the
	// chain runs one. Those keep no history, so it is emptied, and the next start
	// replays the whole chain. Any other application is rolled back by its own means.
	AppNamespace string
	// Validator is the address of this node's key, if it has one. A validator
	// never signs a height twice, so Hard is refused for a block that it decided
	// alone: there may be no other copy, and the chain could not go on.
	Validator chain.Address
}

// Rollback undoes the last executed height in the store of a stopped node, and
// gives the height and app hash that it is then at. It is one durable write, and
// an error leaves the store as it was.
//
// As in CometBFT, a decided block that is not executed counts as already undone:
// the state stays, and Hard removes the block. So only Hard can be repeated to go
// further back.
func Rollback(store *datastore.Store, o RollbackOptions) (height int64, appHash []byte, err error) {
	state, err := store.State()
	if errors.Is(err, datastore.ErrNotFound) || store.Height() == 0 {
		return 0, nil, errors.New("there is nothing to roll back: the node has no blocks")
	}
	if err != nil {
		return 0, nil, err
	}
	var emptied []string
	if last := state.LastHeight; last >= store.Height() {
		if o.AppNamespace != "" {
			if store.Base() > state.InitialHeight {
				return 0, nil, fmt.Errorf("cannot roll back height %d: the application %s keeps no history, "+
					"and cannot be rebuilt because the blocks below height %d are pruned", last, o.AppNamespace, store.Base())
			}
			emptied = []string{o.AppNamespace}
		}
		if state, err = stateBefore(store, state); err != nil {
			return 0, nil, fmt.Errorf("cannot roll back height %d: %w", last, err)
		}
	}
	if o.Hard && decidesAlone(state.Validators, o.Validator) {
		return 0, nil, fmt.Errorf("cannot remove block %d: this node decided it alone and never signs a height twice, "+
			"so the chain could not go on; roll back without removing the block", state.Height())
	}
	if err := store.Rewind(state, o.Hard, emptied...); err != nil {
		return 0, nil, err
	}
	return state.LastHeight, state.AppHash, nil
}

func decidesAlone(set *chain.ValidatorSet, address chain.Address) bool {
	i, ok := set.IndexOf(address)
	return ok && 3*set.At(i).Power > 2*set.TotalPower()
}

// stateBefore gives the state from which the last block of state was made.
func stateBefore(store *datastore.Store, state chain.State) (chain.State, error) {
	height := state.LastHeight
	head, err := store.Head(height)
	if err != nil {
		return chain.State{}, err
	}
	before := chain.State{
		ChainID:         state.ChainID,
		InitialHeight:   state.InitialHeight,
		LastBlockID:     head.Header.LastBlockID,
		LastTime:        head.Header.Time, // the first block has the genesis time
		Validators:      state.LastValidators,
		NextValidators:  state.Validators,
		AppHash:         head.Header.AppHash,
		LastResultsHash: head.Header.LastResultsHash,
	}
	if before.Params, err = store.Params(height); err != nil || height == state.InitialHeight {
		return before, err
	}
	if height == store.Base() {
		return chain.State{}, fmt.Errorf("block %d is pruned", height-1)
	}
	if head, err = store.Head(height - 1); err != nil {
		return chain.State{}, err
	}
	before.LastHeight, before.LastTime = height-1, head.Header.Time
	before.LastValidators, err = store.Validators(height - 1)
	return before, err
}

// redo takes back a rollback that the application did not follow, from the
// results that it gave the first time. Without such results, state stays as it is.
func (e *Executor) redo(state chain.State, appHash []byte) (chain.State, error) {
	height := state.Height()
	encoded, err := e.store.Results(height)
	if errors.Is(err, datastore.ErrNotFound) {
		return state, nil
	}
	if err != nil {
		return chain.State{}, err
	}
	results, err := decodeResults(encoded)
	if err != nil {
		return chain.State{}, fmt.Errorf("results at height %d: %w", height, err)
	}
	if !bytes.Equal(results.AppHash, appHash) {
		return state, nil
	}
	head, err := e.store.Head(height)
	if err != nil {
		return chain.State{}, err
	}
	e.log.Warn("the node was rolled back but the application was not, so the block's earlier results stand", "height", height)
	return e.advance(state, head.ID(), head, results)
}

// Package catchup judges and executes blocks that were decided without this
// node. It is blocksync without the network, the clock and the goroutines, so
// the simulator runs the same code.
package catchup

import (
	"context"
	"errors"
	"fmt"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// ErrHalted marks a block that the application has failed, on a node that stays up:
// it executes no more blocks, and goes on serving those that it has.
var ErrHalted = errors.New("the node has halted")

// Block is a downloaded block whose rows match its head, and whose commit names
// that head. Whether the commit is genuine is not known yet.
type Block struct {
	Head   *chain.Head
	Commit *chain.Commit
	Rows   []rowset.Row
}

// Store is what Apply needs of a datastore.Store.
type Store interface {
	SaveBlock(block *chain.Block, dataRows []rowset.Row) error
	SaveCommit(*chain.Commit) error
}

// Executor is what Apply needs of the application.
type Executor interface {
	CheckEvidence(state chain.State, list []*chain.Evidence) (invalid, err error)
	Apply(ctx context.Context, state chain.State, block *chain.Block, commit *chain.Commit) (chain.State, error)
}

// ProveBehind checks a commit of the height after the one that state is
// deciding. Nothing less begins a pause. The block in between may turn
// extensions on, so they wait for Verify. An error is the sender's fault.
func ProveBehind(v *chain.Verifier, state chain.State, commit *chain.Commit) error {
	height := state.Height() + 1
	return lie(height, v.Commit(commit.WithoutExtensions(), state.NextValidators, height, commit.BlockID, false))
}

// VerifyCommit checks a commit of the block that follows state. An error is the
// sender's fault.
func VerifyCommit(v *chain.Verifier, state chain.State, commit *chain.Commit) error {
	height := state.Height()
	return lie(height, v.Commit(commit, state.Validators, height, commit.BlockID, state.Params.ExtensionsEnabled(height)))
}

// Verify checks every signature of the commit and of the last commit, for the
// block that follows state. An error is the sender's fault.
func (b *Block) Verify(v *chain.Verifier, state chain.State) error {
	if err := VerifyCommit(v, state, b.Commit); err != nil {
		return err
	}
	return lie(state.Height(), state.VerifyLastCommit(v, b.Head))
}

func lie(height int64, err error) error {
	if err == nil {
		return nil
	}
	return protocols.Invalid(fmt.Errorf("block %d: %w", height, err))
}

// Apply validates, saves and executes a block that has passed Verify, and
// returns the state after it. An error means that the node cannot go on.
func (b *Block) Apply(ctx context.Context, store Store, executor Executor, state chain.State) (chain.State, error) {
	height := b.Commit.Height
	txs, invalid := rowset.ReadTxs(b.Rows)
	whole := &chain.Block{Head: b.Head, Txs: txs}
	if invalid == nil {
		invalid = state.ValidateBlock(whole)
	}
	var err error
	if invalid == nil {
		if invalid, err = executor.CheckEvidence(state, b.Head.Evidence); err != nil {
			return chain.State{}, fmt.Errorf("block %d: %w", height, err)
		}
	}
	if invalid != nil {
		return chain.State{}, fmt.Errorf("the network decided block %s at height %d, which this node holds invalid: %w",
			b.Commit.BlockID.Hash, height, invalid)
	}
	if err = store.SaveBlock(whole, b.Rows); err == nil {
		err = store.SaveCommit(b.Commit)
	}
	if err != nil {
		return chain.State{}, fmt.Errorf("store block %d: %w", height, err)
	}
	return executor.Apply(ctx, state, whole, b.Commit)
}

package replica

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/core"
	"github.com/rowcast/rowcast/consensus/internal/ledger"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/internal/catchup"
	"github.com/rowcast/rowcast/internal/signer/signing"
	"github.com/rowcast/rowcast/protocols"
)

// clerk carries out the voting machine's effects. All but its constant fields
// belong to the ordered lane, and only the functions that its jobs return
// touch the replica's state.
type clerk struct {
	*Config
	replica *Replica
	self    chain.Address
	record  signing.Record // the Signer, if it keeps one

	state     chain.State // after the last executed block
	draft     *draft      // of this height
	extension *extension  // likewise
}

// blockOf names the block that an effect needs, if it needs one.
func blockOf(effect voting.Effect) chain.BlockID {
	switch e := effect.(type) {
	case voting.StoreBlock:
		return e.ID
	case voting.Process:
		return e.ID
	case voting.SignVote:
		return e.ID
	case voting.Commit:
		return e.Commit.BlockID
	}
	return chain.BlockID{}
}

func (c *clerk) job(work core.Work, block *checkedBlock) Job {
	return func(ctx context.Context) (func(), error) {
		if work.Height != c.state.Height() {
			return nil, nil // blocksync has got there first
		}
		if c.replica.IsHalted() {
			return nil, nil
		}
		switch e := work.Effect.(type) {
		case voting.Log:
			return nil, c.log(e.Message)
		case voting.SyncLog:
			return nil, c.Log.Sync()
		case voting.StoreBlock:
			return nil, c.store(block, nil)
		case voting.Propose:
			return c.propose(ctx, e)
		case voting.Process:
			accepted, err := c.Executor.Process(ctx, c.state, block.Block)
			return func() { c.replica.core.Processed(work.Height, e.Round, accepted) }, err
		case voting.Vet:
			return c.vet(ctx, e.Vote)
		case voting.SignVote:
			return c.vote(ctx, e, block)
		case voting.Commit:
			return c.commit(ctx, e.Commit, block)
		case voting.Halt:
			return nil, e.Cause
		}
		return nil, nil
	}
}

func (c *clerk) log(message protocols.Message) error {
	if c.Signer == nil {
		return nil // nothing will ever be signed on the strength of it
	}
	record, err := protocols.Encode(message)
	if err == nil {
		c.Log.Append(c.state.Height(), record)
	}
	return err
}

// store makes a block durable, and its commit if it has one, unless Apply is about to.
func (c *clerk) store(block *checkedBlock, commit *chain.Commit) error {
	err := c.Store.SaveBlock(block.Block, block.rows.DataRows())
	if err == nil && commit != nil {
		err = c.Store.SaveCommit(commit)
	}
	if err == nil && (commit == nil || !c.applySyncs()) {
		err = c.Store.Sync()
	}
	if err != nil {
		return fmt.Errorf("store block %d: %w", block.Header.Height, err)
	}
	return nil
}

func (c *clerk) applySyncs() bool {
	e, ok := c.Executor.(syncingExecutor)
	return ok && e.SyncsStore()
}

func (c *clerk) vet(ctx context.Context, vote *chain.Vote) (func(), error) {
	accepted, err := c.Executor.VerifyExtension(ctx, vote)
	if err == nil && !accepted {
		c.Logger.Warn("application rejected a vote extension", "validator", vote.ValidatorAddress, "height", vote.Height)
	}
	return func() { c.replica.core.Vetted(vote, accepted) }, err
}

func (c *clerk) report(e ledger.Conflict) Job {
	return func(context.Context) (func(), error) {
		c.Logger.Warn("validator voted twice", "validator", e.First.ValidatorAddress,
			"height", e.First.Height, "round", e.First.Round, "type", e.First.Type)
		return nil, c.Executor.ReportConflict(e.First, e.Second)
	}
}

func (c *clerk) commit(ctx context.Context, commit *chain.Commit, block *checkedBlock) (func(), error) {
	if err := c.store(block, commit); err != nil {
		return nil, err
	}
	state, err := c.Executor.Apply(ctx, c.state, block.Block, commit)
	if errors.Is(err, catchup.ErrHalted) {
		return nil, nil // the machine stays at its decision, which gossip serves
	}
	if err != nil {
		return nil, err
	}
	c.Logger.Info("committed", "height", commit.Height, "round", commit.Round, "txs", len(block.Txs),
		"square", commit.BlockID.Data.Width(), "hash", commit.BlockID.Hash)
	return c.advance(state, commit), nil
}

func (c *clerk) advance(state chain.State, commit *chain.Commit) func() {
	c.state, c.draft, c.extension = state, nil, nil
	memory := c.recall()
	return func() { c.replica.core.Committed(state, commit, memory) }
}

// Executed returns the state after the last executed block. It must be called
// on the ordered lane.
func (r *Replica) Executed() chain.State { return r.clerk.state }

// Adopt is the job that moves on to a state that blocksync has reached.
func (r *Replica) Adopt(state chain.State) (then func(), err error) {
	moveOn, err := r.adopt(state)
	if err != nil || !r.IsHalted() {
		return moveOn, err
	}
	conclude, err := r.conclude()
	if err != nil {
		return nil, err
	}
	return func() { moveOn(); conclude() }, nil
}

func (r *Replica) adopt(state chain.State) (then func(), err error) {
	if state.Height() == r.clerk.state.Height() {
		return func() {}, nil // the sign state may have changed
	}
	// Nothing is signed at a height until those before it are durable.
	if err := r.cfg.Store.Sync(); err != nil {
		return nil, fmt.Errorf("sync the store: %w", err)
	}
	commit, err := r.cfg.Store.Commit(state.LastHeight)
	if err != nil {
		return nil, fmt.Errorf("load the last commit: %w", err)
	}
	r.clerk.state = state
	if err := r.clerk.searchCommits(commit); err != nil {
		return nil, err
	}
	return r.clerk.advance(state, commit), nil
}

func (c *clerk) now() time.Time { return c.Runtime.Now().UTC().Round(0) }

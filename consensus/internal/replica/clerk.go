package replica

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/core"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/protocols"
)

// clerk carries out the voting machine's effects. All but its constant fields
// belong to the ordered lane, and only the functions that its jobs return
// touch the replica's state.
type clerk struct {
	*Config
	replica *Replica
	self    chain.Address

	state      chain.State   // after the last executed block
	lastCommit *chain.Commit // as it was decided; the application has seen its extensions, unless blocksync brought it
	extensions map[chain.Hash]bool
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
		if e, ok := work.Effect.(voting.Conflict); ok { // it outlives its height
			c.Logger.Warn("validator voted twice", "validator", e.First.ValidatorAddress,
				"height", e.First.Height, "round", e.First.Round, "type", e.First.Type)
			return nil, c.Executor.ReportConflict(e.First, e.Second)
		}
		if work.Height != c.state.Height() {
			return nil, nil // blocksync has got there first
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

// store makes a block durable, and its commit if it has one.
func (c *clerk) store(block *checkedBlock, commit *chain.Commit) error {
	err := c.Store.SaveBlock(block.Block, block.rows.DataRows())
	if err == nil && commit != nil {
		err = c.Store.SaveCommit(commit)
	}
	if err == nil {
		err = c.Store.Sync()
	}
	if err != nil {
		return fmt.Errorf("store block %d: %w", block.Header.Height, err)
	}
	return nil
}

func (c *clerk) propose(ctx context.Context, e voting.Propose) (func(), error) {
	proposal := &chain.Proposal{Height: c.state.Height(), Round: e.Round, POLRound: e.POLRound, BlockID: e.ID, Timestamp: c.now()}
	var block *checkedBlock
	var built *core.Block
	if e.ID.IsZero() {
		var err error
		if block, err = c.build(ctx, e.LastCommit); err != nil {
			return nil, err
		}
		built = new(block.summary())
		proposal.BlockID, built.Hint = built.ID, c.replica.hintFor(block)
	}
	if err := c.Signer.SignProposal(proposal); err != nil {
		return nil, c.unlessRefused(err)
	}
	return func() {
		if c.replica.core.Proposed(proposal, built) {
			c.replica.keep(built.ID, block)
		}
	}, nil
}

func (c *clerk) build(ctx context.Context, lastCommit *chain.Commit) (*checkedBlock, error) {
	txs, evidence, err := c.Executor.Prepare(ctx, c.state, lastCommit, c.lastCommit, c.self)
	if err != nil {
		return nil, err
	}
	rows, err := c.Codec.Encode(txs)
	if err != nil {
		return nil, fmt.Errorf("encode our block: %w", err)
	}
	block := &chain.Block{Head: c.state.MakeHead(rows.Header(), lastCommit, evidence, c.self), Txs: txs}
	if err := c.state.ValidateBlock(block); err != nil {
		return nil, fmt.Errorf("our own block is invalid: %w", err)
	}
	return &checkedBlock{block, rows}, nil
}

// vote may lack the block only when it repeats a vote from before a restart.
func (c *clerk) vote(ctx context.Context, e voting.SignVote, block *checkedBlock) (func(), error) {
	index, _ := c.state.Validators.IndexOf(c.self)
	vote := &chain.Vote{
		Type: e.Type, Height: c.state.Height(), Round: e.Round, BlockID: e.ID,
		Timestamp: c.now(), ValidatorAddress: c.self, ValidatorIndex: int32(index),
	}
	// The next block's time is a median of these, and must be after this one's.
	if block != nil && !vote.Timestamp.After(block.Header.Time.Add(time.Millisecond)) {
		vote.Timestamp = block.Header.Time.Add(time.Millisecond)
	}
	extend := e.Type == chain.Precommit && !e.ID.IsZero() && c.state.Params.ExtensionsEnabled(vote.Height)
	if extend {
		if block == nil {
			return nil, nil
		}
		var err error
		if vote.Extension, err = c.Executor.ExtendVote(ctx, c.state, block.Block); err != nil {
			return nil, err
		}
	}
	if err := c.Signer.SignVote(vote, extend); err != nil {
		return nil, c.unlessRefused(err)
	}
	return func() { c.replica.core.Voted(vote) }, nil
}

// unlessRefused lets a node sit out the steps that its key has passed.
func (c *clerk) unlessRefused(err error) error {
	if errors.Is(err, chain.ErrSignRefused) {
		c.Logger.Warn("not signing", "reason", err)
		return nil
	}
	return fmt.Errorf("sign: %w", err)
}

func (c *clerk) commit(ctx context.Context, commit *chain.Commit, block *checkedBlock) (func(), error) {
	if err := c.store(block, commit); err != nil {
		return nil, err
	}
	state, err := c.Executor.Apply(ctx, c.state, block.Block, commit)
	if err != nil {
		return nil, err
	}
	c.Logger.Info("committed", "height", commit.Height, "round", commit.Round, "txs", len(block.Txs),
		"square", commit.BlockID.Data.Width(), "hash", commit.BlockID.Hash)
	return c.advance(state, commit), nil
}

func (c *clerk) advance(state chain.State, commit *chain.Commit) func() {
	c.state, c.lastCommit, c.extensions = state, commit, nil
	var signed []chain.Vote
	if c.Signer != nil {
		signed = c.Signer.Recall(state.Height())
	}
	return func() { c.replica.core.Committed(state, commit, signed) }
}

// Executed returns the state after the last executed block. It must be called
// on the ordered lane.
func (r *Replica) Executed() chain.State { return r.clerk.state }

// Adopt is the job that moves on to a state that blocksync has reached.
func (r *Replica) Adopt(state chain.State) (then func(), err error) {
	if state.Height() == r.clerk.state.Height() {
		return nil, nil
	}
	// Nothing is signed at a height until those before it are durable.
	if err := r.cfg.Store.Sync(); err != nil {
		return nil, fmt.Errorf("sync the store: %w", err)
	}
	commit, err := r.cfg.Store.Commit(state.LastHeight)
	if err != nil {
		return nil, fmt.Errorf("load the last commit: %w", err)
	}
	return r.clerk.advance(state, commit), nil
}

func (c *clerk) now() time.Time { return c.Runtime.Now().UTC().Round(0) }

// AcceptsExtension asks the application about a precommit's extension, once
// however many peers send it. It must be called on the ordered lane.
//
// The application is not asked about a height that it has executed. Such a
// precommit still joins the last commit, but its extension is never used.
func (r *Replica) AcceptsExtension(ctx context.Context, vote *chain.Vote) (bool, error) {
	c := r.clerk
	if vote.Height != c.state.Height() {
		return true, nil
	}
	key := chain.Hash(sha256.Sum256(fmt.Appendf(vote.ExtensionSignBytes(c.state.ChainID), "%d %s", vote.ValidatorIndex, vote.BlockID.Hash)))
	accepted, seen := c.extensions[key]
	if seen {
		return accepted, nil
	}
	accepted, err := c.Executor.VerifyExtension(ctx, vote)
	if err != nil {
		return false, err
	}
	if !accepted {
		c.Logger.Warn("application rejected a vote extension", "validator", vote.ValidatorAddress, "height", vote.Height)
	}
	if c.extensions == nil || len(c.extensions) > 4*c.state.Validators.Len() {
		c.extensions = map[chain.Hash]bool{}
	}
	c.extensions[key] = accepted
	return accepted, nil
}

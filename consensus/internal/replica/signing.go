package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/core"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// commitsToSearch is how far back a start or a sync looks for votes by our key.
// Only the latest heights can be signed again, and a key that was in use there
// is in nearly every commit.
const commitsToSearch = 16

// draft is a proposal with its block, if that is new. The signer will take no
// other for the round, so it is kept for as long as the signer is out of reach.
type draft struct {
	proposal *chain.Proposal
	block    *checkedBlock
	built    *core.Block
}

// extension is the application's for our precommit of a round. It is kept so that a
// remote key's outage does not have the application asked again with each attempt.
type extension struct {
	round int32
	data  []byte
}

func (c *clerk) propose(ctx context.Context, e voting.Propose) (func(), error) {
	if c.draft == nil || c.draft.proposal.Round != e.Round {
		var err error
		if c.draft, err = c.newDraft(ctx, e); err != nil {
			return nil, err
		}
	}
	d, proposal := c.draft, *c.draft.proposal
	err := c.Signer.SignProposal(&proposal)
	if err == nil {
		c.draft = nil
	}
	return c.conclude(e, err, func() {
		if c.replica.core.Proposed(&proposal, d.built) {
			c.replica.keep(d.built.ID, d.block)
		}
	})
}

func (c *clerk) newDraft(ctx context.Context, e voting.Propose) (_ *draft, err error) {
	d := &draft{proposal: &chain.Proposal{Height: c.state.Height(), Round: e.Round, POLRound: e.POLRound, BlockID: e.ID, Timestamp: c.now()}}
	if e.ID.IsZero() {
		if d.block, err = c.build(ctx, e.LastCommit); err != nil {
			return nil, err
		}
		d.built = new(d.block.summary())
		d.proposal.BlockID, d.built.Hint = d.built.ID, c.replica.hintFor(d.block)
	}
	return d, nil
}

func (c *clerk) build(ctx context.Context, extended *chain.Commit) (*checkedBlock, error) {
	lastCommit := extended.WithoutExtensions()
	txs, evidence, err := c.Executor.Prepare(ctx, c.state, lastCommit, extended, c.self)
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

// vote may lack the block only when it repeats an unextended vote from before a restart.
func (c *clerk) vote(ctx context.Context, e voting.SignVote, block *checkedBlock) (_ func(), err error) {
	index, _ := c.state.Validators.IndexOf(c.self)
	vote := &chain.Vote{
		Type: e.Type, Height: c.state.Height(), Round: e.Round, BlockID: e.ID,
		Timestamp: c.now(), ValidatorAddress: c.self, ValidatorIndex: int32(index),
	}
	// The next block's time is a median of these, and must be after this one's.
	if block != nil && !vote.Timestamp.After(block.Header.Time.Add(time.Millisecond)) {
		vote.Timestamp = block.Header.Time.Add(time.Millisecond)
	}
	locks := e.Type == chain.Precommit && !e.ID.IsZero()
	extend := locks && c.state.Params.ExtensionsEnabled(vote.Height)
	if extend {
		if vote.Extension, err = c.extend(ctx, e.Round, block); err != nil {
			return nil, err
		}
	}
	if locks && c.record != nil {
		err = c.record.SignLock(vote, extend, e.Polka)
	} else {
		if len(e.Polka) > 0 { // only the log can keep it
			if err := c.Log.Sync(); err != nil {
				return nil, err
			}
		}
		err = c.Signer.SignVote(vote, extend)
	}
	if errors.Is(err, signing.ErrLeft) || errors.Is(err, chain.ErrSignRefused) && c.hasLeft(e.Round, e.Type) {
		return func() { c.replica.core.Overtaken(vote.Height, e.Round) }, nil
	}
	return c.conclude(e, err, func() { c.replica.core.Voted(vote) })
}

func (c *clerk) extend(ctx context.Context, round int32, block *checkedBlock) ([]byte, error) {
	if c.extension == nil || c.extension.round != round {
		data, err := c.Executor.ExtendVote(ctx, c.state, block.Block)
		if err != nil {
			return nil, err
		}
		c.extension = &extension{round, data}
	}
	return c.extension.data, nil
}

// hasLeft reports whether a vote was refused because the key has signed in a later round.
func (c *clerk) hasLeft(round int32, t chain.VoteType) bool {
	height := c.state.Height()
	return c.record != nil && c.record.Standing() == signing.Standing{Signed: height, Lowest: height} &&
		!slices.ContainsFunc(c.Signer.Recall(height), func(v chain.Vote) bool { return v.Round == round && v.Type >= t })
}

// conclude has the loop run signed once a request has its signature. A node sits out
// the steps that its key has passed.
func (c *clerk) conclude(request voting.Effect, err error, signed func()) (func(), error) {
	var pending *signing.Pending
	switch {
	case err == nil:
		return signed, nil
	case errors.As(err, &pending):
		e := &errand{pending, c.state.Height(), request, signed}
		return func() { c.replica.send(e) }, nil
	case !errors.Is(err, chain.ErrSignRefused):
		return nil, fmt.Errorf("sign: %w", err)
	case c.record != nil && c.record.IsRemote(): // routine after each outage
		c.Logger.Debug("not signing", "reason", err)
	default:
		c.Logger.Warn("not signing", "reason", err)
	}
	return nil, nil
}

// recall returns what the signer has of the height after our state.
func (c *clerk) recall() (memory voting.Memory) {
	if c.Signer != nil {
		memory.Signed = c.Signer.Recall(c.state.Height())
	}
	if c.record == nil {
		return memory
	}
	validators := c.state.Validators
	for _, stored := range c.record.Proof(c.state.Height()) {
		if v, i := *stored, int(stored.ValidatorIndex); i >= 0 && i < validators.Len() {
			if v.ValidatorAddress = validators.At(i).Address; c.Verifier.Vote(&v, validators, false) == nil {
				memory.Proof = append(memory.Proof, &v)
			}
		}
	}
	return memory
}

// searchCommits shows the sign state our key's latest vote in blocks that came
// by another way than consensus: from blocksync, or with a store from elsewhere.
func (c *clerk) searchCommits(commit *chain.Commit) error {
	if c.record == nil || commit == nil {
		return nil
	}
	isOurs := func(sig chain.CommitSig) bool { return sig.ValidatorAddress == c.self }
	lowest := max(c.record.Standing().Signed, c.state.LastHeight-commitsToSearch)
	for commit.Height > lowest {
		if i := slices.IndexFunc(commit.Signatures, isOurs); i >= 0 {
			return c.record.Witness(commit.Vote(i), false)
		}
		head, err := c.Store.Head(commit.Height)
		if errors.Is(err, datastore.ErrNotFound) {
			break
		}
		if err != nil {
			return fmt.Errorf("load block %d: %w", commit.Height, err)
		}
		commit = head.LastCommit
	}
	return nil
}

// amendRecord is a job after which the loop reads the sign state's standing anew.
func amendRecord(amend func() error) Job {
	return func(context.Context) (func(), error) { return func() {}, amend() }
}

func (c *clerk) witness(s core.Sighting) Job {
	return amendRecord(func() error { return c.record.Witness(s.Vote, s.IsRecent) })
}

func (c *clerk) trust(t core.Trust) Job {
	return amendRecord(func() error {
		if c.record.Standing() != t.Standing {
			return nil // a sighting has come between
		}
		return c.record.Trust(t.From)
	})
}

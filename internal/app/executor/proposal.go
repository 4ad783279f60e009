package executor

import (
	"cmp"
	"context"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
)

// Prepare gives the transactions and the evidence to propose. lastCommit goes in
// the block and gives its time; extended is the same commit with its
// extensions. Both are nil at the initial height.
func (e *Executor) Prepare(ctx context.Context, state chain.State, lastCommit, extended *chain.Commit, proposer chain.Address) ([][]byte, []*chain.Evidence, error) {
	height := state.Height()
	info, err := extendedCommitInfo(cmp.Or(extended, lastCommit), state.LastValidators)
	if err != nil {
		return nil, nil, atHeight(height, err)
	}
	evidence, err := e.evidence.Reap(state)
	if err != nil {
		return nil, nil, atHeight(height, err)
	}
	misbehavior, err := e.misbehavior(height, evidence)
	if err != nil {
		return nil, nil, atHeight(height, err)
	}
	var evidenceBytes int64
	for _, ev := range evidence {
		evidenceBytes += ev.Size()
	}
	maxBytes := state.Params.MaxTxBytes(evidenceBytes, state.Validators.Len())
	nextValidators := state.NextValidators.Hash()
	resp, err := e.app.PrepareProposal(ctx, &abci.RequestPrepareProposal{
		MaxTxBytes:         maxBytes,
		Txs:                e.candidates(ctx, state, maxBytes),
		LocalLastCommit:    info,
		Misbehavior:        misbehavior,
		Height:             height,
		Time:               state.BlockTime(lastCommit),
		NextValidatorsHash: nextValidators[:],
		ProposerAddress:    proposer[:],
	})
	if err != nil {
		return nil, nil, atHeight(height, err)
	}
	txs := pack(state.Params, maxBytes, resp.Txs)
	if len(txs) < len(resp.Txs) {
		e.log.Warn("left out transactions from PrepareProposal that did not fit the block",
			"height", height, "kept", len(txs), "left_out", len(resp.Txs)-len(txs), "max_bytes", maxBytes, "max_width", state.Params.MaxWidth())
	}
	return txs, evidence, nil
}

// Process asks whether the application accepts a proposed block, which the
// caller has validated.
func (e *Executor) Process(ctx context.Context, state chain.State, block *chain.Block) (accept bool, err error) {
	b, err := e.describe(block, state.LastValidators)
	if err != nil {
		return false, atHeight(block.Header.Height, err)
	}
	resp, err := e.app.ProcessProposal(ctx, &abci.RequestProcessProposal{
		Txs:                b.Txs,
		ProposedLastCommit: b.DecidedLastCommit,
		Misbehavior:        b.Misbehavior,
		Hash:               b.Hash,
		Height:             b.Height,
		Time:               b.Time,
		NextValidatorsHash: b.NextValidatorsHash,
		ProposerAddress:    b.ProposerAddress,
	})
	if err != nil {
		return false, atHeight(b.Height, err)
	}
	if !resp.IsAccepted() && resp.Status != abci.ResponseProcessProposal_REJECT {
		return false, atHeight(b.Height, badStatus("ProcessProposal", resp.Status))
	}
	return resp.IsAccepted(), nil
}

// ExtendVote gives the extension for our precommit for block: none at heights
// without extensions.
func (e *Executor) ExtendVote(ctx context.Context, state chain.State, block *chain.Block) ([]byte, error) {
	if !state.Params.ExtensionsEnabled(block.Header.Height) {
		return nil, nil
	}
	b, err := e.describe(block, state.LastValidators)
	if err != nil {
		return nil, atHeight(block.Header.Height, err)
	}
	resp, err := e.app.ExtendVote(ctx, &abci.RequestExtendVote{
		Txs:                b.Txs,
		ProposedLastCommit: b.DecidedLastCommit,
		Misbehavior:        b.Misbehavior,
		Hash:               b.Hash,
		Height:             b.Height,
		Time:               b.Time,
		NextValidatorsHash: b.NextValidatorsHash,
		ProposerAddress:    b.ProposerAddress,
	})
	if err != nil {
		return nil, atHeight(b.Height, err)
	}
	if size := len(resp.VoteExtension); size > chain.MaxExtensionBytes {
		return nil, atHeight(b.Height,
			fmt.Errorf("the application's ExtendVote gave %d bytes, and the limit is %d", size, chain.MaxExtensionBytes))
	}
	return resp.VoteExtension, nil
}

// VerifyExtension asks whether the application accepts the extension of a
// precommit whose signatures the caller has checked.
func (e *Executor) VerifyExtension(ctx context.Context, vote *chain.Vote) (accept bool, err error) {
	hash, address := vote.BlockID.Hash, vote.ValidatorAddress
	resp, err := e.app.VerifyVoteExtension(ctx, &abci.RequestVerifyVoteExtension{
		Hash:             hash[:],
		ValidatorAddress: address[:],
		Height:           vote.Height,
		VoteExtension:    vote.Extension,
	})
	if err != nil {
		return false, atHeight(vote.Height, err)
	}
	if !resp.IsAccepted() && resp.Status != abci.ResponseVerifyVoteExtension_REJECT {
		return false, atHeight(vote.Height, badStatus("VerifyVoteExtension", resp.Status))
	}
	return resp.IsAccepted(), nil
}

func badStatus(call string, status fmt.Stringer) error {
	return fmt.Errorf("the application answered %s with status %s, not ACCEPT or REJECT", call, status)
}

func atHeight(height int64, err error) error {
	return fmt.Errorf("height %d: %w", height, err)
}

package main

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/baseapp"
	sdk "github.com/cosmos/cosmos-sdk/types"
)

// extendVotes uses vote extensions as an oracle does, once the consensus
// parameters enable them. Each precommit carries one. The next proposer puts
// those that it holds in its block, as a first transaction that no module
// executes, and the others refuse the block unless they match its last commit
// and more than two thirds of the power signed them.
func (a *app) extendVotes() {
	standard := baseapp.NewDefaultProposalHandler(a.Mempool(), a)
	prepare, process := standard.PrepareProposalHandler(), standard.ProcessProposalHandler()

	a.SetExtendVoteHandler(func(_ sdk.Context, req *abci.RequestExtendVote) (*abci.ResponseExtendVote, error) {
		return &abci.ResponseExtendVote{VoteExtension: extension(req.Height, req.Hash)}, nil
	})
	a.SetVerifyVoteExtensionHandler(func(_ sdk.Context, req *abci.RequestVerifyVoteExtension) (*abci.ResponseVerifyVoteExtension, error) {
		if want := extension(req.Height, req.Hash); !bytes.Equal(req.VoteExtension, want) {
			return nil, fmt.Errorf("the extension is %q, not %q", req.VoteExtension, want)
		}
		return &abci.ResponseVerifyVoteExtension{Status: abci.ResponseVerifyVoteExtension_ACCEPT}, nil
	})
	a.SetPrepareProposal(func(ctx sdk.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
		if !followsExtendedVotes(ctx, req.Height) {
			return prepare(ctx, req)
		}
		votes, err := req.LocalLastCommit.Marshal()
		if err != nil {
			return nil, err
		}
		rest := *req
		rest.MaxTxBytes -= cmttypes.ComputeProtoSizeForTxs([]cmttypes.Tx{votes})
		resp, err := prepare(ctx, &rest)
		if err != nil {
			return nil, err
		}
		return &abci.ResponsePrepareProposal{Txs: slices.Insert(resp.Txs, 0, votes)}, nil
	})
	a.SetProcessProposal(func(ctx sdk.Context, req *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
		if !followsExtendedVotes(ctx, req.Height) {
			return process(ctx, req)
		}
		if len(req.Txs) == 0 {
			return nil, errors.New("the block has no vote extensions")
		}
		var votes abci.ExtendedCommitInfo
		if err := votes.Unmarshal(req.Txs[0]); err != nil {
			return nil, err
		}
		if err := baseapp.ValidateVoteExtensions(ctx, a.stakes, req.Height, ctx.ChainID(), votes); err != nil {
			return nil, err
		}
		rest := *req
		rest.Txs = req.Txs[1:]
		return process(ctx, &rest)
	})
}

func extension(height int64, blockHash []byte) []byte {
	return fmt.Appendf(nil, "saw %X at %d", blockHash, height)
}

// followsExtendedVotes reports whether the last commit of the block at height has extensions.
func followsExtendedVotes(ctx sdk.Context, height int64) bool {
	from := ctx.ConsensusParams().Abci.GetVoteExtensionsEnableHeight()
	return from > 0 && height > from
}

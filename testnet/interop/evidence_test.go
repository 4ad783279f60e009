package interop

import (
	"testing"

	"github.com/cometbft/cometbft/crypto/tmhash"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// doubleVote has CometBFT sign precommits for two blocks with the node's key.
func doubleVote(t *testing.T, n *node, height int64) *types.DuplicateVoteEvidence {
	t.Helper()
	block, validators := n.block(height), n.validators(height)
	other := block.BlockID
	other.Hash = tmhash.Sum(other.Hash)
	signer := types.NewMockPVWithParams(n.key, false, false)
	index, _ := validators.GetByAddress(n.key.PubKey().Address())
	sign := func(id types.BlockID) *types.Vote {
		vote, err := types.MakeVote(signer, chainID, index, height, 0, cmtproto.PrecommitType, id, block.Block.Time)
		require.NoError(t, err)
		vote.ExtensionSignature = nil // evidence carries none
		return vote
	}
	evidence, err := types.NewDuplicateVoteEvidence(sign(block.BlockID), sign(other), block.Block.Time, validators)
	require.NoError(t, err)
	return evidence
}

func hasEvidence(b *types.Block) bool { return len(b.Evidence.Evidence) > 0 }

func checkBroadcastEvidence(s scene) {
	forged := doubleVote(s.T, s.peer, s.txHeight+1)
	forged.VoteB.Signature[0] ^= 1
	_, err := s.client.BroadcastEvidence(s.ctx, forged)
	require.ErrorContains(s, err, "signature")

	evidence := doubleVote(s.T, s.peer, s.txHeight)
	result, err := s.client.BroadcastEvidence(s.ctx, evidence)
	require.NoError(s, err)
	require.Equal(s, evidence.Hash(), result.Hash)

	block := s.peer.awaitBlock("the evidence", s.txHeight, hasEvidence)
	require.Equal(s, types.EvidenceList{evidence}, block.Evidence.Evidence)
	require.EqualValues(s, types.EvidenceList{evidence}.Hash(), block.EvidenceHash)
}

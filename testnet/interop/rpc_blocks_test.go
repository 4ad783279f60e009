package interop

import (
	"fmt"

	"github.com/cometbft/cometbft/crypto/tmhash"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

const farFuture int64 = 1 << 40

var unknownHash = tmhash.Sum([]byte("unknown"))

func checkBlock(s scene) {
	result, err := s.client.Block(s.ctx, &s.txHeight)
	require.NoError(s, err)
	block := result.Block
	require.Equal(s, types.Txs{s.tx}, block.Txs)
	require.NoError(s, block.Header.ValidateBasic())
	require.Equal(s, result.BlockID.Hash, block.Hash())
	require.Equal(s, block.LastCommitHash, block.LastCommit.Hash())
	require.Equal(s, block.EvidenceHash, block.Evidence.Hash())
	require.Equal(s, s.peer.block(s.txHeight+1).Block.LastBlockID, result.BlockID)

	latest, err := s.client.Block(s.ctx, nil)
	require.NoError(s, err)
	require.Greater(s, latest.Block.Height, s.txHeight)
	_, err = s.client.Block(s.ctx, new(farFuture))
	require.ErrorContains(s, err, "must be less than or equal to the current blockchain height")
}

func checkBlockByHash(s scene) {
	want := s.peer.block(s.txHeight)
	result, err := s.client.BlockByHash(s.ctx, want.BlockID.Hash)
	require.NoError(s, err)
	require.Equal(s, want, result)

	result, err = s.client.BlockByHash(s.ctx, unknownHash)
	require.NoError(s, err)
	require.Nil(s, result.Block)
}

func checkBlockResults(s scene) {
	result, err := s.client.BlockResults(s.ctx, &s.txHeight)
	require.NoError(s, err)
	require.Equal(s, s.txHeight, result.Height)
	require.Len(s, result.TxsResults, 1)
	require.Equal(s, "app", result.TxsResults[0].Events[0].Type)
	next := s.peer.block(s.txHeight + 1).Block
	require.EqualValues(s, next.LastResultsHash, types.NewResults(result.TxsResults).Hash())
	require.EqualValues(s, next.AppHash, result.AppHash)
}

func checkBlockSearch(s scene) {
	query := fmt.Sprintf("block.height >= %d AND block.height <= %d", s.txHeight, s.txHeight+2)
	result, err := s.client.BlockSearch(s.ctx, query, new(2), new(2), "desc")
	require.NoError(s, err)
	require.Equal(s, 3, result.TotalCount)
	require.Len(s, result.Blocks, 1)
	require.Equal(s, s.peer.block(s.txHeight), result.Blocks[0])
}

func checkBlockchain(s scene) {
	result, err := s.client.BlockchainInfo(s.ctx, s.txHeight, s.txHeight+1)
	require.NoError(s, err)
	require.Greater(s, result.LastHeight, s.txHeight)
	require.Len(s, result.BlockMetas, 2)
	for i, meta := range result.BlockMetas { // newest first
		require.NoError(s, meta.ValidateBasic())
		require.Equal(s, s.txHeight+1-int64(i), meta.Header.Height)
	}
	require.Equal(s, 1, result.BlockMetas[1].NumTxs)
}

func checkHeader(s scene) {
	result, err := s.client.Header(s.ctx, &s.txHeight)
	require.NoError(s, err)
	require.Equal(s, s.peer.block(s.txHeight).BlockID.Hash, result.Header.Hash())
}

func checkHeaderByHash(s scene) {
	hash := s.peer.block(s.txHeight).BlockID.Hash
	result, err := s.client.HeaderByHash(s.ctx, hash)
	require.NoError(s, err)
	require.Equal(s, hash, result.Header.Hash())
}

func checkCommit(s scene) {
	validators := s.peer.validators(1)
	for _, height := range []*int64{&s.txHeight, nil} {
		result, err := s.client.Commit(s.ctx, height)
		require.NoError(s, err)
		require.NoError(s, result.ValidateBasic(chainID))
		require.NoError(s, validators.VerifyCommit(chainID, s.peer.block(result.Height).BlockID, result.Height, result.Commit))
		if height != nil {
			require.Equal(s, *height, result.Height)
			require.True(s, result.CanonicalCommit)
		}
	}
}

func checkValidators(s scene) {
	var validators []*types.Validator
	for page := 1; page <= 2; page++ {
		result, err := s.client.Validators(s.ctx, &s.txHeight, &page, new(1))
		require.NoError(s, err)
		require.Equal(s, []int{1, 2}, []int{result.Count, result.Total})
		validators = append(validators, result.Validators...)
	}
	set, err := types.ValidatorSetFromExistingValidators(validators)
	require.NoError(s, err)
	require.EqualValues(s, s.peer.block(s.txHeight).Block.ValidatorsHash, set.Hash())
}

func checkConsensusParams(s scene) {
	result, err := s.client.ConsensusParams(s.ctx, &s.txHeight)
	require.NoError(s, err)
	require.Equal(s, *s.genesis.ConsensusParams, result.ConsensusParams)
	require.EqualValues(s, s.peer.block(s.txHeight).Block.ConsensusHash, result.ConsensusParams.Hash())
}

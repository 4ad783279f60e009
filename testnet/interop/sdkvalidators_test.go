package interop

import (
	"fmt"
	"slices"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// witnesses returns the validators whose extensions sdkchain put in the block.
// They must be those that signed its last commit, and each must name the last block.
func witnesses(t *testing.T, block *types.Block) (addresses []string) {
	t.Helper()
	require.NotEmpty(t, block.Txs, "block %d has no extensions", block.Height)
	var commit abci.ExtendedCommitInfo
	require.NoError(t, commit.Unmarshal(block.Txs[0]))
	require.Len(t, commit.Votes, len(block.LastCommit.Signatures))
	for i, vote := range commit.Votes {
		want := ""
		if block.LastCommit.Signatures[i].BlockIDFlag == types.BlockIDFlagCommit {
			want = fmt.Sprintf("saw %s at %d", block.LastBlockID.Hash, block.Height-1)
			addresses = append(addresses, crypto.Address(vote.Validator.Address).String())
		}
		require.Equal(t, want, string(vote.VoteExtension), "vote %d in block %d", i, block.Height)
	}
	return addresses
}

// awaitWork waits until each of those validators has extended a vote and proposed
// a block that the chain took, both above its present height.
func (n *sdkNetwork) awaitWork(validators ...sdkPeer) {
	n.t.Helper()
	from := n.first().height() + 2
	for _, v := range validators {
		v.awaitBlock("its own vote", from, func(b *types.Block) bool { return slices.Contains(witnesses(n.t, b), v.address()) })
		v.awaitBlock("its own block", from, func(b *types.Block) bool { return b.ProposerAddress.String() == v.address() })
	}
}

// requireOneChain checks that all validators have the same block at the first
// one's height, and that every block up to there has its extensions.
func (n *sdkNetwork) requireOneChain() {
	n.t.Helper()
	last := n.first().height()
	for _, v := range n.validators[1:] {
		require.Equal(n.t, n.first().block(last).BlockID, v.block(last).BlockID)
	}
	for height := int64(2); height <= last; height++ {
		block := n.first().block(height).Block
		require.NotEmpty(n.t, witnesses(n.t, block))
		require.Empty(n.t, block.Evidence.Evidence, "block %d", height)
	}
}

func TestSDKValidatorIsJailedForAbsenceAndReturns(t *testing.T) {
	t.Parallel()
	const window = 12
	n := newSDKNetwork(t, chainID, 4, genesisValues{
		"app_state.slashing.params.signed_blocks_window":    fmt.Sprint(window),
		"app_state.slashing.params.min_signed_per_window":   "0.1",
		"app_state.slashing.params.slash_fraction_downtime": "0.1",
	})
	for _, v := range n.validators {
		// gentx refuses a sentence under a minute.
		v.changeGenesis(genesisValues{"app_state.slashing.params.downtime_jail_duration": "0.001s"})
	}
	// The three are a bare quorum, so none of them can miss a block.
	first, present, absent := n.first(), n.validators[:3], n.validators[3]
	startPeers("rowcast", present...)
	three, four := powers{}, powers{absent.address(): 10}
	for _, v := range present {
		three[v.address()], four[v.address()] = 10, 10
	}
	// x/slashing judges a validator in the first block after a whole window.
	first.requireUpdate(window+1, four, three)

	startPeers("rowcast", absent)
	absent.awaitHeight(first.height())
	freed := absent.sendMessages(fmt.Sprintf(`{"@type": "/cosmos.slashing.v1beta1.MsgUnjail", "validator_addr": %q}`, absent.account("alice", "val")))
	four[absent.address()] = 9
	first.requireUpdate(freed, three, four)
	n.awaitWork(absent)
	n.requireOneChain()
}

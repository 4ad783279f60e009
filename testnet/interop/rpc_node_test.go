package interop

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"

	cstypes "github.com/cometbft/cometbft/consensus/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/p2p"
	rpcclient "github.com/cometbft/cometbft/rpc/client"
	"github.com/cometbft/cometbft/types"
	"github.com/cometbft/cometbft/version"
	"github.com/stretchr/testify/require"
)

// cometID is the ID that CometBFT derives from the node's key file.
func cometID(s scene, n *node) p2p.ID {
	key, err := p2p.LoadNodeKey(n.home + "/config/node_key.json")
	require.NoError(s, err)
	return key.ID()
}

func checkHealth(s scene) {
	_, err := s.client.Health(s.ctx)
	require.NoError(s, err)
}

func checkStatus(s scene) {
	status, err := s.client.Status(s.ctx)
	require.NoError(s, err)
	require.Equal(s, cometID(s, s.node), status.NodeInfo.ID())
	require.Equal(s, chainID, status.NodeInfo.Network)
	require.Equal(s, version.BlockProtocol, status.NodeInfo.ProtocolVersion.Block)
	require.True(s, status.TxIndexEnabled())
	require.Equal(s, s.node.key.PubKey(), status.ValidatorInfo.PubKey)
	require.EqualValues(s, genesisPower, status.ValidatorInfo.VotingPower)

	sync := status.SyncInfo
	latest := s.peer.block(sync.LatestBlockHeight).Block
	require.Equal(s, latest.Hash(), sync.LatestBlockHash)
	require.Equal(s, latest.Time, sync.LatestBlockTime)
	require.Equal(s, latest.AppHash, sync.LatestAppHash)
	require.Equal(s, s.peer.block(1).BlockID.Hash, sync.EarliestBlockHash)
	require.False(s, sync.CatchingUp)
}

func checkNetInfo(s scene) {
	info, err := s.client.NetInfo(s.ctx)
	require.NoError(s, err)
	require.True(s, info.Listening)
	require.Equal(s, 1, info.NPeers)
	require.Len(s, info.Peers, 1)
	require.Equal(s, cometID(s, s.peer), info.Peers[0].NodeInfo.ID())
	require.Equal(s, "127.0.0.1", info.Peers[0].RemoteIP)
}

func requireGenesis(s scene, got *types.GenesisDoc) {
	wantText, err := cmtjson.Marshal(s.genesis)
	require.NoError(s, err)
	gotText, err := cmtjson.Marshal(got)
	require.NoError(s, err)
	require.JSONEq(s, string(wantText), string(gotText))
}

func checkGenesis(s scene) {
	result, err := s.client.Genesis(s.ctx)
	require.NoError(s, err)
	requireGenesis(s, result.Genesis)
}

func checkGenesisChunked(s scene) {
	chunk, err := s.client.GenesisChunked(s.ctx, 0)
	require.NoError(s, err)
	require.Equal(s, 1, chunk.TotalChunks)
	text, err := base64.StdEncoding.DecodeString(chunk.Data)
	require.NoError(s, err)
	genesis, err := types.GenesisDocFromJSON(text)
	require.NoError(s, err)
	requireGenesis(s, genesis)

	_, err = s.client.GenesisChunked(s.ctx, 1)
	require.ErrorContains(s, err, "chunk")
}

func checkConsensusState(s scene) {
	result, err := s.client.ConsensusState(s.ctx)
	require.NoError(s, err)
	var state cstypes.RoundStateSimple
	require.NoError(s, cmtjson.Unmarshal(result.RoundState, &state))
	var height, round, step int64
	_, err = fmt.Sscanf(state.HeightRoundStep, "%d/%d/%d", &height, &round, &step)
	require.NoError(s, err)
	require.Greater(s, height, s.txHeight)
	require.Contains(s, []string{s.node.address(), s.peer.address()}, state.Proposer.Address.String())
	var rounds []struct{ Prevotes, Precommits []string }
	require.NoError(s, json.Unmarshal(state.Votes, &rounds))
	require.NotEmpty(s, rounds)
	require.Len(s, rounds[0].Prevotes, 2)
}

func checkDumpConsensusState(s scene) {
	result, err := s.client.DumpConsensusState(s.ctx)
	require.NoError(s, err)
	var own struct {
		Height     int64               `json:"height"`
		Validators *types.ValidatorSet `json:"validators"`
	}
	require.NoError(s, cmtjson.Unmarshal(result.RoundState, &own))
	require.Greater(s, own.Height, s.txHeight)
	require.EqualValues(s, s.genesis.ValidatorHash(), own.Validators.Hash())

	require.Len(s, result.Peers, 1)
	require.True(s, strings.HasPrefix(result.Peers[0].NodeAddress, string(cometID(s, s.peer))), result.Peers[0].NodeAddress)
	var peer struct {
		RoundState cstypes.PeerRoundState `json:"round_state"`
	}
	require.NoError(s, cmtjson.Unmarshal(result.Peers[0].PeerState, &peer))
	require.GreaterOrEqual(s, peer.RoundState.Height, s.txHeight)
}

func checkABCIInfo(s scene) {
	result, err := s.client.ABCIInfo(s.ctx)
	require.NoError(s, err)
	require.Equal(s, "kvstore", result.Response.Data)
	require.EqualValues(s, s.peer.block(result.Response.LastBlockHeight+1).Block.AppHash, result.Response.LastBlockAppHash)
}

func checkABCIQuery(s scene) {
	query := func(height int64) (code uint32, value string) {
		result, err := s.client.ABCIQueryWithOptions(s.ctx, "/store", []byte("name"), rpcclient.ABCIQueryOptions{Height: height, Prove: true})
		require.NoError(s, err)
		return result.Response.Code, string(result.Response.Value)
	}
	for _, height := range []int64{0, s.txHeight} {
		code, value := query(height)
		require.Zero(s, code)
		require.Equal(s, "ada", value)
	}
	code, _ := query(farFuture)
	require.NotZero(s, code)
}

package interop

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/privval"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

const (
	chainID      = "interop"
	genesisPower = 10
)

// node is a Rowcast home, and its latest process.
type node struct {
	*process // nil until start
	t        *testing.T
	home     string
	key      crypto.PrivKey
	rpcAddr  string // host:port
	rpc      *rpchttp.HTTP
	env      []string
}

// newNode makes a home that holds only a validator key, written by CometBFT.
func newNode(t *testing.T) *node {
	t.Helper()
	n := &node{t: t, home: t.TempDir(), rpcAddr: loopback(freePort(t))}
	n.env = []string{
		"ROWCAST_RPC_LISTEN=" + n.rpcAddr,
		fmt.Sprint("ROWCAST_RPC_COMMIT_TIMEOUT=", patience),
		fmt.Sprint("ROWCAST_P2P_LISTEN=/ip4/127.0.0.1/tcp/", freePort(t)),
		"ROWCAST_CONSENSUS_BLOCK_INTERVAL=100ms",
		"ROWCAST_CONSENSUS_TIMEOUT_PROPOSE=400ms",
		"ROWCAST_CONSENSUS_TIMEOUT_VOTE=100ms",
	}
	require.NoError(t, os.Mkdir(filepath.Dir(keyFile(n.home)), 0o700))
	key := privval.GenFilePV(keyFile(n.home), "").Key
	key.Save()
	n.key = key.PrivKey
	var err error
	n.rpc, err = rpchttp.New(n.url(), "/websocket")
	require.NoError(t, err)
	return n
}

func keyFile(home string) string { return filepath.Join(home, "config", "priv_validator_key.json") }

func (n *node) url() string { return "http://" + n.rpcAddr }

func (n *node) address() string { return n.key.PubKey().Address().String() }

func (n *node) base64Key() string { return base64.StdEncoding.EncodeToString(n.key.PubKey().Bytes()) }

// powerTx gives the node that power, in Rowcast's kvstore and in CometBFT's.
func (n *node) powerTx(power int) string {
	return fmt.Sprintf("val=ed25519!%s!%d", n.base64Key(), power)
}

// newGenesis has equal validators, and lets the built-in kvstore change them.
func newGenesis(validators ...*node) *types.GenesisDoc {
	genesis := &types.GenesisDoc{
		GenesisTime:     time.Now().UTC(),
		ChainID:         chainID,
		InitialHeight:   1,
		ConsensusParams: types.DefaultConsensusParams(),
		AppState:        json.RawMessage(`{"validator_updates":true}`),
	}
	for _, n := range validators {
		key := n.key.PubKey()
		genesis.Validators = append(genesis.Validators, types.GenesisValidator{Address: key.Address(), PubKey: key, Power: genesisPower})
	}
	return genesis
}

// join completes the nodes' homes from a genesis file that CometBFT writes.
// Each node knows only the first.
func join(t *testing.T, genesis *types.GenesisDoc, first *node, others ...*node) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "genesis.json")
	require.NoError(t, genesis.SaveAs(file))
	first.run("init", "--genesis", file)
	bootstrap := first.run("id")
	for _, n := range others {
		n.run("init", "--genesis", file, "--bootstrap", bootstrap)
	}
}

// startAll starts nodes with the built-in kvstore, and waits for their first block.
func startAll(nodes ...*node) {
	for _, n := range nodes {
		n.start()
	}
	for _, n := range nodes {
		n.awaitHeight(1)
	}
}

// run runs a rowcast command on the node's home.
func (n *node) run(args ...string) string {
	n.t.Helper()
	return run(n.t, n.env, rowcast(n.t), append(args, "--home", n.home)...)
}

func (n *node) start(args ...string) {
	n.t.Helper()
	n.process = start(n.t, n.env, rowcast(n.t), append([]string{"start", "--home", n.home}, args...)...)
}

// awaitHeight returns the node's height once that is at least the given one.
// For 0, that is as soon as it answers.
func (n *node) awaitHeight(height int64) (reached int64) {
	n.t.Helper()
	n.await(fmt.Sprint("height ", height), func(ctx context.Context) error {
		status, err := n.rpc.Status(ctx)
		if err != nil {
			return err
		}
		if reached = status.SyncInfo.LatestBlockHeight; reached < height {
			return fmt.Errorf("it is at height %d", reached)
		}
		return nil
	})
	return reached
}

func (n *node) height() int64 {
	n.t.Helper()
	return n.awaitHeight(0)
}

func (n *node) block(height int64) *coretypes.ResultBlock {
	n.t.Helper()
	n.awaitHeight(height)
	block, err := n.rpc.Block(bounded(n.t), &height)
	require.NoError(n.t, err)
	return block
}

// awaitBlock returns the first block from that height on that is wanted.
func (n *node) awaitBlock(what string, height int64, wanted func(*types.Block) bool) (block *types.Block) {
	n.t.Helper()
	n.await(what, func(ctx context.Context) error {
		for ; ; height++ {
			result, err := n.rpc.Block(ctx, &height)
			if err != nil {
				return err
			}
			if block = result.Block; wanted(block) {
				return nil
			}
		}
	})
	return block
}

// commit sends a transaction that must succeed, and returns its height.
func (n *node) commit(tx string) int64 {
	n.t.Helper()
	result, err := n.rpc.BroadcastTxCommit(bounded(n.t), types.Tx(tx))
	require.NoError(n.t, err)
	require.Zero(n.t, result.CheckTx.Code, result.CheckTx.Log)
	require.Zero(n.t, result.TxResult.Code, result.TxResult.Log)
	return result.Height
}

func (n *node) value(key string) string {
	n.t.Helper()
	result, err := n.rpc.ABCIQuery(bounded(n.t), "", []byte(key))
	require.NoError(n.t, err)
	return string(result.Response.Value)
}

func (n *node) validators(height int64) *types.ValidatorSet {
	n.t.Helper()
	n.awaitHeight(height)
	result, err := n.rpc.Validators(bounded(n.t), &height, nil, nil)
	require.NoError(n.t, err)
	set, err := types.ValidatorSetFromExistingValidators(result.Validators)
	require.NoError(n.t, err)
	return set
}

// powers are voting powers by validator address.
type powers map[string]int64

func (n *node) powers(height int64) powers {
	n.t.Helper()
	found := powers{}
	for _, v := range n.validators(height).Validators {
		found[v.Address.String()] = v.VotingPower
	}
	return found
}

// requireUpdate checks that the application's answer to the block at height
// changed the validators two blocks later, and no sooner.
func (n *node) requireUpdate(height int64, before, after powers) {
	n.t.Helper()
	require.Equal(n.t, before, n.powers(height+1))
	require.Equal(n.t, after, n.powers(height+2))
}

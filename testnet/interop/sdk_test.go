package interop

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/privval"
	"github.com/stretchr/testify/require"
)

// sdkNode is a node with a Cosmos SDK application beside it, set up as in
// docs/cosmos-sdk.md.
type sdkNode struct {
	*node
	chain      program
	chainID    string
	appHome    string
	grpc, rest string // host:port
	app        *process
}

// txResponse is the SDK's account of a transaction.
type txResponse struct {
	Height int64  `json:"height,string"`
	Hash   string `json:"txhash"`
	Code   uint32 `json:"code"`
	Log    string `json:"raw_log"`
}

// newSDKGenesis leaves the validator's key in the application's home.
func newSDKGenesis(t *testing.T, chain program) *sdkNode {
	s := &sdkNode{node: newNode(t), chain: chain, chainID: chainID, appHome: t.TempDir(), grpc: loopback(freePort(t)), rest: loopback(freePort(t))}
	s.cli("init", "node0", "--chain-id", chainID)
	s.cli("keys", "add", "alice")
	s.cli("keys", "add", "bob")
	s.cli("genesis", "add-genesis-account", "alice", "100000000stake")
	s.cli("genesis", "gentx", "alice", "10000000stake", "--chain-id", chainID, "--ip", "127.0.0.1")
	s.cli("genesis", "collect-gentxs")
	return s
}

// separate moves the key to a home of the node's own.
func (s *sdkNode) separate() {
	t := s.t
	require.NoError(t, os.Rename(keyFile(s.appHome), keyFile(s.home)))
	s.key = privval.LoadFilePVEmptyState(keyFile(s.home), "").Key.PrivKey
	s.run("init", "--genesis", filepath.Join(s.appHome, "config", "genesis.json"))
}

func (s *sdkNode) appEnv() []string {
	env := []string{"KEYRING_BACKEND=test", "CHAIN_ID=" + s.chainID, "OUTPUT=json",
		"NODE=tcp://" + s.rpcAddr, "RPC_LADDR=tcp://" + s.rpcAddr, "API_ADDRESS=tcp://" + s.rest}
	for i := range env {
		env[i] = strings.ToUpper(filepath.Base(s.chain(s.t))) + "_" + env[i]
	}
	return env
}

func (s *sdkNode) cli(args ...string) string {
	s.t.Helper()
	return run(s.t, s.appEnv(), s.chain(s.t), append(args, "--home", s.appHome)...)
}

func (s *sdkNode) start(scheme string) {
	at := newEndpoint(s.t, scheme)
	s.app = start(s.t, s.appEnv(), s.chain(s.t), "start", "--home", s.appHome, "--with-comet=false",
		"--address", at.listen, "--transport", at.protocol, "--grpc.address", s.grpc, "--api.enable")
	s.node.start("--app", at.dial)
	s.awaitHeight(1)
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(text), &value), text)
	return value
}

// account returns a key's address, as an account's (acc) or an operator's (val).
func (s *sdkNode) account(name, form string) string {
	s.t.Helper()
	return decode[struct{ Address string }](s.t, s.cli("keys", "show", name, "--bech", form)).Address
}

// send signs and sends a transaction, and returns what `query tx` says of it.
func (s *sdkNode) send(args ...string) txResponse {
	s.t.Helper()
	sent := decode[txResponse](s.t, s.cli(append(args, "--yes", "--gas", "auto", "--gas-adjustment", "1.5")...))
	require.Zero(s.t, sent.Code, sent.Log)
	s.cli("query", "wait-tx", sent.Hash, "--timeout", patience.String())
	found := decode[txResponse](s.t, s.cli("query", "tx", sent.Hash))
	require.Zero(s.t, found.Code, found.Log)
	require.Equal(s.t, sent.Hash, found.Hash)
	return found
}

// get asks the application's REST server, which in turn asks the node.
func (s *sdkNode) get(path string) (body string) {
	s.t.Helper()
	s.app.await(path, func(ctx context.Context) error {
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+s.rest+path, nil)
		require.NoError(s.t, err)
		resp, err := http.DefaultClient.Do(req)
		if err != nil {
			return err
		}
		defer resp.Body.Close()
		text, err := io.ReadAll(resp.Body)
		require.NoError(s.t, err)
		body = string(text)
		require.Equal(s.t, http.StatusOK, resp.StatusCode, "%s: %s", path, body)
		return nil
	})
	return body
}

func (s *sdkNode) balance(address string) string {
	s.t.Helper()
	type answer struct{ Balance struct{ Amount string } }
	return decode[answer](s.t, s.get("/cosmos/bank/v1beta1/balances/"+address+"/by_denom?denom=stake")).Balance.Amount
}

func TestCosmosSDKChain(t *testing.T) {
	t.Parallel()
	s := newSDKGenesis(t, sdkchain)
	s.separate()
	s.start("tcp")
	bob := s.account("bob", "acc")

	transfer := s.send("tx", "bank", "send", "alice", bob, "1000stake")
	require.Equal(t, "1000", s.balance(bob))
	require.Equal(t, transfer.Hash, fmt.Sprintf("%X", s.block(transfer.Height).Block.Txs[0].Hash()))
	matches := decode[struct{ Txs []txResponse }](t, s.cli("query", "txs", "--query", "transfer.recipient='"+bob+"'"))
	require.Equal(t, []txResponse{transfer}, matches.Txs)
	for path, want := range map[string]string{
		"/cosmos/tx/v1beta1/txs/" + transfer.Hash:                    bob,
		fmt.Sprint("/cosmos/tx/v1beta1/txs/block/", transfer.Height): bob,
		"/cosmos/base/tendermint/v1beta1/blocks/latest":              chainID,
		"/cosmos/base/tendermint/v1beta1/node_info":                  chainID,
		"/cosmos/base/tendermint/v1beta1/validatorsets/latest":       s.base64Key(),
	} {
		require.Contains(t, s.get(path), want, path)
	}

	operator := s.account("alice", "val")
	delegation := s.send("tx", "staking", "delegate", operator, "5000000stake", "--from", "alice")
	s.requireUpdate(delegation.Height, powers{s.address(): 10}, powers{s.address(): 15})

	requireResumed := func(balance string) {
		require.Equal(t, transfer, decode[txResponse](t, s.cli("query", "tx", transfer.Hash)))
		s.send("tx", "bank", "send", "alice", bob, "1stake")
		require.Equal(t, balance, s.balance(bob))
	}
	require.Zero(t, s.interrupt())
	s.app.interrupt()
	s.start("unix")
	requireResumed("1001")

	s.app.kill()
	require.Equal(t, 1, s.awaitExit())
	s.start("grpc")
	requireResumed("1002")
}

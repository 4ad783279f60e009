package interop

import (
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/privval"
	"github.com/stretchr/testify/require"
)

const (
	genesisFile = "config/genesis.json"
	cometConfig = "config/config.toml"
)

// sdkNetwork is a chain of equal sdkchain validators with vote extensions. Their
// homes are CometBFT's, so either engine can start in them.
type sdkNetwork struct {
	t          *testing.T
	validators []sdkPeer
}

// sdkPeer is a node of an sdkNetwork. Its keyring has keys of its own for alice,
// who operates it if it is a validator, and for bob, who begins with nothing.
type sdkPeer struct {
	sdkHome
	p2pPort int
}

// genesisValues replace strings in a genesis file, each named by its dotted path.
type genesisValues map[string]string

// newSDKNetwork launches a chain as a team does: the first validator hands out a
// genesis with everybody's accounts, collects their gentxs, and hands out the result.
func newSDKNetwork(t *testing.T, chainID string, size int, changes genesisValues) *sdkNetwork {
	n := &sdkNetwork{t: t}
	for i := range size {
		v := newSDKPeer(t, chainID, fmt.Sprint("validator", i))
		n.validators = append(n.validators, v)
		n.first().cli("genesis", "add-genesis-account", v.account("alice", "acc"), "100000000stake")
	}
	values := genesisValues{
		"consensus.params.abci.vote_extensions_enable_height": "1",
		// A validator that is merely slow to start is not jailed.
		"app_state.slashing.params.signed_blocks_window": "100000",
	}
	maps.Copy(values, changes)
	first := n.first()
	first.changeGenesis(values)

	gentxs := t.TempDir()
	for i, v := range n.validators {
		v.write(genesisFile, first.read(genesisFile))
		v.cli("genesis", "gentx", "alice", "10000000stake", "--chain-id", chainID, "--ip", "127.0.0.1", "--p2p-port", strconv.Itoa(v.p2pPort),
			"--output-document", filepath.Join(gentxs, fmt.Sprint(i, ".json")))
	}
	// This also makes the others the first one's persistent peers.
	first.cli("genesis", "collect-gentxs", "--gentx-dir", gentxs)
	for i := 1; i < size; i++ {
		n.validators[i].join(n.validators[:i]...)
	}
	return n
}

// newSDKPeer makes a home whose every listener is on loopback.
func newSDKPeer(t *testing.T, chainID, moniker string) sdkPeer {
	p := sdkPeer{
		sdkHome: sdkHome{&sdkNode{node: newNode(t), chain: sdkchain, chainID: chainID,
			appHome: t.TempDir(), grpc: loopback(freePort(t)), rest: loopback(freePort(t))}},
		p2pPort: freePort(t),
	}
	p.home = p.appHome
	p.cli("init", moniker, "--chain-id", chainID)
	p.cli("keys", "add", "alice")
	p.cli("keys", "add", "bob")
	p.key = privval.LoadFilePVEmptyState(keyFile(p.home), "").Key.PrivKey

	p.set(cometConfig, "rpc", "laddr", "tcp://"+p.rpcAddr)
	p.set(cometConfig, "rpc", "pprof_laddr", "")
	p.set(cometConfig, "p2p", "laddr", "tcp://"+loopback(p.p2pPort))
	p.edit(cometConfig, "allow_duplicate_ip = false", "allow_duplicate_ip = true", "addr_book_strict = true", "addr_book_strict = false")
	p.set(cometConfig, "consensus", "timeout_commit", "200ms")
	p.set(cometConfig, "consensus", "timeout_propose", "1s")
	p.set(cometConfig, "consensus", "timeout_precommit", "200ms")
	p.set("config/app.toml", "grpc", "address", p.grpc)
	p.set("config/app.toml", "api", "address", "tcp://"+p.rest)
	return p
}

// set changes a string that a TOML file must already have.
func (p sdkPeer) set(file, section, key, value string) {
	p.t.Helper()
	text := p.read(file)
	at := regexp.MustCompile(`(?ms)^\[` + section + `\]$.*?^` + key + ` = "(.*?)"$`).FindStringSubmatchIndex(text)
	require.NotNil(p.t, at, "%s has no %s.%s", file, section, key)
	p.write(file, text[:at[2]]+value+text[at[3]:])
}

func (p sdkPeer) changeGenesis(values genesisValues) {
	p.t.Helper()
	genesis := decode[map[string]any](p.t, p.read(genesisFile))
	for path, value := range values {
		object, keys := genesis, strings.Split(path, ".")
		last := len(keys) - 1
		for _, key := range keys[:last] {
			object, _ = object[key].(map[string]any)
		}
		require.Contains(p.t, object, keys[last], path)
		object[keys[last]] = value
	}
	text, err := json.Marshal(genesis)
	require.NoError(p.t, err)
	p.write(genesisFile, string(text))
}

// join takes the genesis of the first of those nodes, and all of them as persistent peers.
func (p sdkPeer) join(peers ...sdkPeer) {
	p.t.Helper()
	p.write(genesisFile, peers[0].read(genesisFile))
	var addresses []string
	for _, peer := range peers {
		addresses = append(addresses, peer.cli("comet", "show-node-id")+"@"+loopback(peer.p2pPort))
	}
	p.set(cometConfig, "p2p", "persistent_peers", strings.Join(addresses, ","))
}

// first is the validator that clients use.
func (n *sdkNetwork) first() sdkPeer { return n.validators[0] }

func (n *sdkNetwork) start(engine string) {
	n.t.Helper()
	startPeers(engine, n.validators...)
}

// startPeers waits until each has a block, and checks that it runs that engine.
func startPeers(engine string, peers ...sdkPeer) {
	for _, p := range peers {
		p.launch("--engine", engine)
	}
	for _, p := range peers {
		p.awaitHeight(2)
		require.Equal(p.t, engine, p.engine())
	}
}

// sendMessages has alice send messages, given as JSON, in one transaction that
// must succeed, and returns its height. It serves those that have no command.
func (p sdkPeer) sendMessages(messages ...string) int64 {
	p.t.Helper()
	p.write("unsigned.json", `{"body": {"messages": [`+strings.Join(messages, ",")+`]}, "auth_info": {"fee": {"gas_limit": "1000000"}}}`)
	p.cli("tx", "sign", p.path("unsigned.json"), "--from", "alice", "--output-document", p.path("signed.json"))
	return p.send("tx", "broadcast", p.path("signed.json")).Height
}

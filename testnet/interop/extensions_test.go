package interop

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

const (
	initialHeight    = 1001
	extensionsHeight = initialHeight + 3
	joinHeight       = initialHeight + 5
	leaveHeight      = initialHeight + 8
)

// e2eNode is a node with CometBFT's end-to-end application beside it. That
// application is a judge: it checks the height of each call and the signature of
// each extension, and panics or rejects the block at a fault.
type e2eNode struct {
	*node
	at     endpoint
	config string // a path
	app    *process
}

func newE2ENode(n *node, scheme, settings string) *e2eNode {
	dir := n.t.TempDir()
	e := &e2eNode{node: n, at: newEndpoint(n.t, scheme), config: filepath.Join(dir, "app.toml")}
	// With its state saved only now and then, a killed application needs blocks replayed.
	text := fmt.Sprintf("chain_id = %q\nprotocol = %q\nlisten = %q\ndir = %q\npersist_interval = 7\n%s",
		chainID, e.at.protocol, e.at.listen, dir, settings)
	require.NoError(n.t, os.WriteFile(e.config, []byte(text), 0o600))
	return e
}

func (e *e2eNode) start() {
	e.app = start(e.t, nil, e2eApp(e.t), e.config)
	e.node.start("--app", e.at.dial)
}

func (e *e2eNode) kill() {
	e.t.Helper()
	e.node.kill()
	e.app.kill()
}

func TestE2EAppWithVoteExtensions(t *testing.T) {
	t.Parallel()
	t.Run("socket, enabled by the genesis", func(t *testing.T) { testE2EApp(t, "tcp", false) })
	t.Run("gRPC, enabled by the application", func(t *testing.T) { testE2EApp(t, "grpc", true) })
}

func testE2EApp(t *testing.T, scheme string, enabledByApp bool) {
	t.Parallel()
	nodes := []*node{newNode(t), newNode(t), newNode(t), newNode(t)}
	genesis := newGenesis(nodes[:3]...)
	genesis.InitialHeight, genesis.AppState = initialHeight, []byte(`{"origin":"genesis"}`)
	settings := "vote_extensions_update_height = -1\n"
	if enabledByApp {
		settings = fmt.Sprintf("vote_extensions_update_height = %d\nvote_extensions_enable_height = %d\n", initialHeight+1, extensionsHeight)
	} else {
		genesis.ConsensusParams.ABCI.VoteExtensionsEnableHeight = extensionsHeight
	}
	settings += fmt.Sprintf("[validator_update.%d]\n%q = 20\n%q = 10\n[validator_update.%d]\n%q = 0\n",
		joinHeight, nodes[0].base64Key(), nodes[3].base64Key(), leaveHeight, nodes[2].base64Key())
	join(t, genesis, nodes[0], nodes[1:]...)
	with := func(n *node) *e2eNode { return newE2ENode(n, scheme, settings) }
	a, b, leaver, late := with(nodes[0]), with(nodes[1]), with(nodes[2]), with(nodes[3])
	all := []*e2eNode{a, b, leaver, late}

	for _, e := range all[:3] {
		e.start()
	}
	joined := powers{a.address(): 20, b.address(): 10, leaver.address(): 10, late.address(): 10}
	a.requireUpdate(joinHeight, powers{a.address(): 10, b.address(): 10, leaver.address(): 10}, joined)
	a.requireUpdate(leaveHeight, joined, powers{a.address(): 20, b.address(): 10, late.address(): 10})
	leaver.commit("name=ada")
	a.awaitHeight(initialHeight + 20)

	// Without b, the chain stands until the late node has caught up and votes.
	b.kill()
	stood := a.height()
	late.start()
	late.awaitOutput("back to consensus")
	proposed := late.awaitBlock("a block of its own", stood+3, func(block *types.Block) bool {
		return block.ProposerAddress.String() == late.address()
	})
	require.ElementsMatch(t, []string{a.address(), late.address()}, extenders(t, proposed))

	b.start()
	b.awaitBlock("its extension in a block", proposed.Height, func(block *types.Block) bool {
		return len(extenders(t, block)) == 3
	})

	// After this, the extensions of the last commit can come only from a disk.
	for _, e := range all {
		e.kill()
	}
	for _, e := range all {
		e.start()
	}
	late.awaitHeight(proposed.Height)
	last := late.commit("restarted=yes")
	for _, e := range all {
		require.Equal(t, a.block(last+1).BlockID, e.block(last+1).BlockID)
		require.Equal(t, []string{"genesis", "ada", "yes"}, []string{e.value("origin"), e.value("name"), e.value("restarted")})
	}
	for height := int64(initialHeight); height <= last; height++ {
		require.Equal(t, height > extensionsHeight, len(extenders(t, late.block(height).Block)) > 0, "extensions in block %d", height)
	}
}

// extenders returns the validators whose extensions the block's proposer was
// given. The application puts them in a transaction: extensionSum=SUM|HEX.
func extenders(t *testing.T, block *types.Block) (addresses []string) {
	t.Helper()
	if len(block.Txs) == 0 || !bytes.HasPrefix(block.Txs[0], []byte("extensionSum=")) {
		return nil
	}
	_, text, _ := bytes.Cut(block.Txs[0], []byte("|"))
	encoded, err := hex.AppendDecode(nil, text)
	require.NoError(t, err)
	var commit abci.ExtendedCommitInfo
	require.NoError(t, commit.Unmarshal(encoded))
	var extended, total int64
	for _, vote := range commit.Votes {
		total += vote.Validator.Power
		if len(vote.VoteExtension) > 0 {
			extended += vote.Validator.Power
			addresses = append(addresses, crypto.Address(vote.Validator.Address).String())
		}
	}
	require.Greater(t, 3*extended, 2*total, "block %d was proposed without a quorum of extensions", block.Height)
	return addresses
}

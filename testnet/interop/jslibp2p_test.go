package interop

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func TestJSLibp2p(t *testing.T) {
	t.Parallel()
	require.DirExists(t, "jslibp2p/node_modules", "`make interop` installs js-libp2p")
	require.Equal(t, "true", run(t, nil, "node", "-p", "parseInt(process.versions.node) >= 22"), "js-libp2p needs Node.js 22")
	nodes := []*node{newNode(t), newNode(t), newNode(t)}
	join(t, newGenesis(nodes...), nodes[0], nodes[1:]...)
	for _, n := range nodes {
		for i, setting := range n.env {
			if strings.HasPrefix(setting, "ROWCAST_P2P_LISTEN=") {
				n.env[i] += ",/ip4/127.0.0.1/tcp/0/ws"
			}
		}
	}
	startAll(nodes...)

	tx := types.Tx("from=js")
	_, webSocket, _ := strings.Cut(nodes[0].run("id"), "\n")
	js := start(t, nil, "node", "jslibp2p/run.js", chainID, webSocket, fmt.Sprint(len(nodes)), string(tx))
	for _, n := range nodes {
		addrs := n.run("id")
		js.awaitOutput("found " + addrs[strings.LastIndex(addrs, "/")+1:])
	}

	var height int64
	js.await("the transaction", func(ctx context.Context) error {
		result, err := nodes[0].rpc.Tx(ctx, tx.Hash(), false)
		if err == nil {
			height = result.Height
		}
		return err
	})
	// A signed header holds its commit, and so the block's hash.
	js.await("the header of a block from then on", func(ctx context.Context) error {
		blocks, err := nodes[0].rpc.BlockchainInfo(ctx, height, 0)
		if err != nil {
			return err
		}
		for _, block := range blocks.BlockMetas {
			if regexp.MustCompile("(?m)^header .*" + hex.EncodeToString([]byte(chainID)) + ".*" + hex.EncodeToString(block.BlockID.Hash)).MatchString(js.output()) {
				return nil
			}
		}
		return errors.New("none has come")
	})
}

func TestManualShowsTheJSLibp2pSettings(t *testing.T) {
	code, err := os.ReadFile("jslibp2p/peer.js")
	require.NoError(t, err)
	page, err := os.ReadFile("../../docs/network.md")
	require.NoError(t, err)
	_, settings, _ := strings.Cut(string(code), "\n")
	require.Contains(t, string(page), "```js\n"+settings+"```\n")
}

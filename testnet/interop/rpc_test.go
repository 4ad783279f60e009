package interop

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"testing"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/cometbft/cometbft/rpc/core"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	jsonrpc "github.com/cometbft/cometbft/rpc/jsonrpc/client"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// scene is what the check of a route works on.
type scene struct {
	*testing.T
	ctx     context.Context
	connect func(*testing.T, *node) *rpchttp.HTTP // over the transport under test
	client  *rpchttp.HTTP                         // to node

	genesis    *types.GenesisDoc
	node, peer *node // the two validators
	tx         types.Tx
	txHeight   int64
}

var routeChecks = map[string]func(scene){
	"health":               checkHealth,
	"status":               checkStatus,
	"net_info":             checkNetInfo,
	"genesis":              checkGenesis,
	"genesis_chunked":      checkGenesisChunked,
	"consensus_state":      checkConsensusState,
	"dump_consensus_state": checkDumpConsensusState,
	"abci_info":            checkABCIInfo,
	"abci_query":           checkABCIQuery,

	"block":            checkBlock,
	"block_by_hash":    checkBlockByHash,
	"block_results":    checkBlockResults,
	"block_search":     checkBlockSearch,
	"blockchain":       checkBlockchain,
	"header":           checkHeader,
	"header_by_hash":   checkHeaderByHash,
	"commit":           checkCommit,
	"validators":       checkValidators,
	"consensus_params": checkConsensusParams,

	"broadcast_tx_async":  func(s scene) { checkBroadcast(s, s.client.BroadcastTxAsync, "async=1") },
	"broadcast_tx_sync":   func(s scene) { checkBroadcast(s, s.client.BroadcastTxSync, "sync=1") },
	"broadcast_tx_commit": checkBroadcastCommit,
	"check_tx":            checkCheckTx,
	"unconfirmed_txs":     checkUnconfirmedTxs,
	"num_unconfirmed_txs": checkNumUnconfirmedTxs,
	"tx":                  checkTx,
	"tx_search":           checkTxSearch,
	"broadcast_evidence":  checkBroadcastEvidence,
}

// These exist only on a WebSocket, and have tests of their own.
var subscriptionRoutes = []string{"subscribe", "unsubscribe", "unsubscribe_all"}

func TestGoClientOnEveryRoute(t *testing.T) {
	t.Parallel()
	routes := slices.Sorted(maps.Keys(routeChecks))
	cometRoutes := slices.Collect(maps.Keys(new(core.Environment).GetRoutes()))
	require.ElementsMatch(t, cometRoutes, slices.Concat(routes, subscriptionRoutes))

	for transport, connect := range map[string]func(*testing.T, *node) *rpchttp.HTTP{"HTTP": overHTTP, "WebSocket": overWebSocket} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			s := scene{connect: connect, node: newNode(t), peer: newNode(t), tx: types.Tx("name=ada")}
			s.genesis = newGenesis(s.node, s.peer)
			join(t, s.genesis, s.node, s.peer)
			startAll(s.node, s.peer)
			s.txHeight = s.peer.commit(string(s.tx))
			s.node.awaitHeight(s.txHeight + 2)
			for _, route := range routes {
				t.Run(route, func(t *testing.T) {
					s.T, s.ctx, s.client = t, bounded(t), connect(t, s.node)
					routeChecks[route](s)
				})
			}
		})
	}
}

func overHTTP(_ *testing.T, n *node) *rpchttp.HTTP { return n.rpc }

func overWebSocket(t *testing.T, n *node) *rpchttp.HTTP {
	t.Helper()
	client, err := rpchttp.NewWithClient(n.url(), "/websocket", &http.Client{Transport: dial(t, n)})
	require.NoError(t, err)
	return client
}

// startAlone starts the only validator of a chain.
func startAlone(t *testing.T) *node {
	t.Helper()
	n := newNode(t)
	join(t, newGenesis(n), n)
	startAll(n)
	return n
}

func TestGoClientSendsBatchesAndForms(t *testing.T) {
	t.Parallel()
	n, tx := startAlone(t), types.Tx("name=ada")
	ctx := bounded(t)

	batch := n.rpc.NewBatch()
	sent, err := batch.BroadcastTxCommit(ctx, tx)
	require.NoError(t, err)
	queried, err := batch.ABCIQuery(ctx, "", []byte("name"))
	require.NoError(t, err)
	_, err = batch.Send(ctx)
	require.NoError(t, err)
	require.EqualValues(t, tx.Hash(), sent.Hash)
	require.Equal(t, "ada", string(queried.Response.Value))

	forms, err := jsonrpc.NewURI(n.url())
	require.NoError(t, err)
	var found coretypes.ResultTx
	_, err = forms.Call(ctx, "tx", map[string]any{"hash": tx.Hash(), "prove": true}, &found)
	require.NoError(t, err)
	require.Equal(t, tx, found.Tx)
	var header coretypes.ResultHeader
	_, err = forms.Call(ctx, "header", map[string]any{"height": sent.Height}, &header)
	require.NoError(t, err)
	require.Equal(t, found.Height, header.Header.Height)
}

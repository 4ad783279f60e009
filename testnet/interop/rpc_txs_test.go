package interop

import (
	"context"
	"fmt"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

const malformedTx = "no key and no value"

func checkBroadcast(s scene, broadcast func(context.Context, types.Tx) (*coretypes.ResultBroadcastTx, error), text string) {
	tx, from := types.Tx(text), s.peer.height()
	result, err := broadcast(s.ctx, tx)
	require.NoError(s, err)
	require.Zero(s, result.Code)
	require.EqualValues(s, tx.Hash(), result.Hash)
	s.peer.awaitBlock("the transaction", from, func(b *types.Block) bool { return b.Txs.Index(tx) >= 0 })

	// The SDK's clients know a duplicate by these words.
	_, err = broadcast(s.ctx, tx)
	require.ErrorContains(s, err, "tx already exists in cache")
}

func checkBroadcastCommit(s scene) {
	tx := types.Tx("commit=1")
	result, err := s.client.BroadcastTxCommit(s.ctx, tx)
	require.NoError(s, err)
	require.EqualValues(s, tx.Hash(), result.Hash)
	require.EqualValues(s, 1, result.TxResult.GasUsed)
	require.Contains(s, s.peer.block(result.Height).Block.Txs, tx)

	result, err = s.client.BroadcastTxCommit(s.ctx, types.Tx(malformedTx))
	require.NoError(s, err)
	require.NotZero(s, result.CheckTx.Code)
	require.Zero(s, result.Height)
}

func checkCheckTx(s scene) {
	result, err := s.client.CheckTx(s.ctx, types.Tx("checked=1"))
	require.NoError(s, err)
	require.Zero(s, result.Code)
	require.EqualValues(s, 1, result.GasWanted)
	s.node.commit("checked=1") // it would be a duplicate, had the check admitted it

	result, err = s.client.CheckTx(s.ctx, types.Tx(malformedTx))
	require.NoError(s, err)
	require.NotZero(s, result.Code)
	require.Contains(s, result.Log, "key=value")
}

// stalled returns a client of a node that holds txs, and lacks the votes to
// commit them.
func stalled(s scene, txs ...types.Tx) *rpchttp.HTTP {
	n := newNode(s.T)
	join(s.T, newGenesis(n, newNode(s.T)), n)
	n.start()
	n.awaitHeight(0)
	client := s.connect(s.T, n)
	for _, tx := range txs {
		_, err := client.BroadcastTxSync(s.ctx, tx)
		require.NoError(s, err)
	}
	return client
}

func checkUnconfirmedTxs(s scene) {
	txs := []types.Tx{[]byte("a=1"), []byte("b=2"), []byte("c=3")}
	result, err := stalled(s, txs...).UnconfirmedTxs(s.ctx, new(2))
	require.NoError(s, err)
	require.Equal(s, &coretypes.ResultUnconfirmedTxs{Count: 2, Total: 3, TotalBytes: 9, Txs: txs[:2]}, result)
}

func checkNumUnconfirmedTxs(s scene) {
	result, err := stalled(s, []byte("a=1"), []byte("b=2")).NumUnconfirmedTxs(s.ctx)
	require.NoError(s, err)
	require.Equal(s, &coretypes.ResultUnconfirmedTxs{Count: 2, Total: 2, TotalBytes: 6}, result)
}

func checkTx(s scene) {
	for _, prove := range []bool{false, true} {
		result, err := s.client.Tx(s.ctx, s.tx.Hash(), prove)
		require.NoError(s, err)
		require.Equal(s, s.tx, result.Tx)
		require.Equal(s, s.txHeight, result.Height)
		require.Equal(s, "app", result.TxResult.Events[0].Type)
	}
	_, err := s.client.Tx(s.ctx, unknownHash, false)
	require.ErrorContains(s, err, fmt.Sprintf("tx (%X) not found", unknownHash))
}

func checkTxSearch(s scene) {
	first := s.node.commit("sought=1")
	s.node.commit("sought=2")
	s.node.commit("sought=3")
	search := func(query string, page, perPage int, order string) (txs []string, total int) {
		result, err := s.client.TxSearch(s.ctx, query, true, &page, &perPage, order)
		require.NoError(s, err)
		for _, found := range result.Txs {
			txs = append(txs, string(found.Tx))
		}
		return txs, result.TotalCount
	}
	txs, total := search("app.key = 'sought'", 1, 2, "desc")
	require.Equal(s, []string{"sought=3", "sought=2"}, txs)
	require.Equal(s, 3, total)
	txs, _ = search(fmt.Sprint("app.key CONTAINS 'ough' AND tx.height > ", first), 2, 1, "asc")
	require.Equal(s, []string{"sought=3"}, txs)
	txs, _ = search(fmt.Sprintf("tx.hash = '%X'", s.tx.Hash()), 1, 1, "")
	require.Equal(s, []string{string(s.tx)}, txs)
}

package rpc_test

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/api/rpc"
)

type outcome struct {
	*coretypes.ResultBroadcastTxCommit
	err error
}

func (n *node) startCommit(ctx context.Context, tx string) <-chan outcome {
	done := make(chan outcome, 1)
	go func() {
		res, err := n.comet.BroadcastTxCommit(ctx, types.Tx(tx))
		done <- outcome{res, err}
	}()
	return done
}

func TestATransactionIsSentCommittedAndQueried(t *testing.T) {
	n := startNode(t)
	async, err := n.comet.BroadcastTxAsync(t.Context(), types.Tx("a=1"))
	check(t, err)
	equal(t, "hash", string(async.Hash), string(types.Tx("a=1").Hash()))
	_, err = n.comet.BroadcastTxSync(t.Context(), types.Tx("b=2"))
	check(t, err)
	done := n.startCommit(t.Context(), "c=3")
	n.awaitPending(3)
	n.commit([]byte("other=0"))
	n.commit(n.pending()...)

	got := receive(t, done)
	check(t, got.err)
	equal(t, "height", got.Height, 2)
	equal(t, "hash", string(got.Hash), string(types.Tx("c=3").Hash()))
	equal(t, "gas wanted", got.CheckTx.GasWanted, 1)
	equal(t, "key in the event", got.TxResult.Events[0].Attributes[1].Value, "c")

	query, err := n.comet.ABCIQuery(t.Context(), "", []byte("b"))
	check(t, err)
	equal(t, "value", string(query.Response.Value), "2")
	query, err = n.client.ABCIQuery(t.Context(), "/any", []byte("c"))
	check(t, err)
	equal(t, "value", string(query.Response.Value), "3")
}

func TestEveryBroadcastReportsRefusals(t *testing.T) {
	n := startNode(t, func(s *setup) { s.mempool.MaxTxs, s.mempool.MaxTxBytes = 1, 10 })
	verdict := func(res *coretypes.ResultBroadcastTx, err error) (uint32, error) {
		if err != nil {
			return 0, err
		}
		return res.Code, nil
	}
	for i, send := range []func(tx []byte) (uint32, error){
		func(tx []byte) (uint32, error) { return verdict(n.client.BroadcastTxAsync(t.Context(), tx)) },
		func(tx []byte) (uint32, error) { return verdict(n.client.BroadcastTxSync(t.Context(), tx)) },
		func(tx []byte) (uint32, error) {
			res, err := n.client.BroadcastTxCommit(t.Context(), tx)
			if err != nil {
				return 0, err
			}
			return res.CheckTx.Code, nil
		},
	} {
		code, err := send(fmt.Append(nil, "bad", i))
		check(t, err)
		equal(t, "code of a malformed transaction", code, 1)
		_, err = send([]byte("key=far too long"))
		wantError(t, err, "tx too large")

		filler := fmt.Append(nil, "filler=", i)
		_, err = n.pool.CheckTx(t.Context(), filler)
		check(t, err)
		_, err = send([]byte("a=1"))
		wantError(t, err, "mempool is full")
		n.commit(filler)
		_, err = send(filler)
		wantError(t, err, "tx already exists in cache")
	}
}

func TestBroadcastResultIsByteForByteCometBFTs(t *testing.T) {
	verdict := &abci.ResponseCheckTx{Code: 1<<32 - 1, Data: []byte{0xab, 1}, Log: "a \"b\"\n<c>\xff", Codespace: "sdk"}
	n := startNode(t, withBackend(func(b *rpc.Backend) {
		b.Mempool = mempoolWith{b.Mempool, func(context.Context, []byte) (*abci.ResponseCheckTx, error) { return verdict, nil }}
	}))
	want, err := cmtjson.Marshal(&coretypes.ResultBroadcastTx{
		Code: verdict.Code, Data: verdict.Data, Log: verdict.Log, Codespace: verdict.Codespace, Hash: types.Tx("x").Hash(),
	})
	check(t, err)
	_, body := n.raw(http.MethodGet, `/broadcast_tx_sync?tx="x"`, "")
	equal(t, "result", string(decode[reply](t, body).Result), string(want))
}

func TestCommitSeesABlockThatComesBeforeCheckTxReturns(t *testing.T) {
	committed := make(chan struct{})
	n := startNode(t, withBackend(func(b *rpc.Backend) {
		pool := b.Mempool
		b.Mempool = mempoolWith{pool, func(ctx context.Context, tx []byte) (*abci.ResponseCheckTx, error) {
			defer func() { <-committed }()
			return pool.CheckTx(ctx, tx)
		}}
	}))
	done := n.startCommit(t.Context(), "a=1")
	n.awaitPending(1)
	// Nobody is receiving yet, and the repeats must not block the executor.
	n.commit([]byte("a=1"), []byte("a=1"))
	n.commit([]byte("a=1"))
	close(committed)
	got := receive(t, done)
	check(t, got.err)
	equal(t, "height", got.Height, 1)
}

func TestARefusedDuplicateLeavesTheFirstCallerWaiting(t *testing.T) {
	n := startNode(t)
	first := n.startCommit(t.Context(), "a=1")
	n.awaitPending(1)
	wantError(t, receive(t, n.startCommit(t.Context(), "a=1")).err, "tx already exists in cache")
	n.commit(n.pending()...)
	check(t, receive(t, first).err)
}

func TestCommitTimesOutAndKeepsTheTransaction(t *testing.T) {
	n := startNode(t, func(s *setup) { s.rpc.CommitTimeout, s.rpc.MaxConnections = time.Millisecond, 2 })
	for i := range 3 { // more than may wait at once
		_, err := n.comet.BroadcastTxCommit(t.Context(), fmt.Append(nil, "a=", i))
		wantError(t, err, "timed out waiting for tx to be included in a block")
	}
	equal(t, "number pending", n.pool.Len(), 3)
}

func TestWaitersAreBoundedAndLeaveWithTheirClients(t *testing.T) {
	n := startNode(t, func(s *setup) { s.rpc.MaxConnections = 2 })
	ctx, hangUp := context.WithCancel(t.Context())
	first := n.startCommit(ctx, "a=1")
	n.awaitPending(1)
	wantError(t, receive(t, n.startCommit(t.Context(), "b=2")).err, "which is the limit")
	equal(t, "number pending", n.pool.Len(), 1)

	hangUp()
	receive(t, first)
	for deadline := time.Now().Add(patience); ; time.Sleep(time.Millisecond) {
		_, err := n.comet.BroadcastTxCommit(t.Context(), types.Tx("malformed"))
		if err == nil {
			break
		}
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

func TestABatchKeepsItsOrder(t *testing.T) {
	n := startNode(t)
	batch := n.comet.NewBatch()
	var txs [][]byte
	for i := range 1000 {
		txs = append(txs, fmt.Append(nil, "key=", i))
		_, err := batch.BroadcastTxAsync(t.Context(), txs[i])
		check(t, err)
	}
	results, err := batch.Send(t.Context())
	check(t, err)
	for i, tx := range txs {
		equal(t, "hash", string(results[i].(*coretypes.ResultBroadcastTx).Hash), string(types.Tx(tx).Hash()))
	}
	if !slices.EqualFunc(n.pending(), txs, bytes.Equal) {
		t.Error("the mempool's order differs from the batch's")
	}
}

func TestBroadcastBatchGivesEachVerdict(t *testing.T) {
	n := startNode(t)
	refusals, err := n.client.BroadcastBatch(t.Context(), [][]byte{[]byte("a=1"), []byte("bad"), []byte("a=1"), []byte("b=2")})
	check(t, err)
	check(t, refusals[0])
	wantError(t, refusals[1], "code 1")
	wantError(t, refusals[2], "tx already exists in cache")
	check(t, refusals[3])

	_, err = n.client.BroadcastBatch(t.Context(), slices.Repeat([][]byte{[]byte("c=3")}, jsonrpc.MaxBatch+1))
	wantError(t, err, "at most 10000 calls")
	equal(t, "number pending", n.pool.Len(), 2)
}

func TestTheLargestTransactionFitsEveryEncoding(t *testing.T) {
	n := startNode(t)
	tx := append([]byte("a="), bytes.Repeat([]byte{0xff}, 2<<20-2)...)
	_, err := n.client.BroadcastTxSync(t.Context(), tx)
	check(t, err)
	tx[0] = 'b'
	status, _ := n.raw(http.MethodGet, fmt.Sprintf("/broadcast_tx_sync?tx=0x%x", tx), "")
	equal(t, "status", status, http.StatusOK)
	equal(t, "bytes pending", n.pool.Bytes(), 4<<20)
}

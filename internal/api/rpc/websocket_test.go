package rpc_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmtclient "github.com/cometbft/cometbft/rpc/jsonrpc/client"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/api/events"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

type socket struct {
	t testing.TB
	*websocket.Conn
}

func (n *node) socket() socket {
	conn, _, err := websocket.Dial(n.t.Context(), n.url("/websocket"), nil) //nolint:bodyclose // Dial owns the body
	check(n.t, err)
	conn.SetReadLimit(-1)
	n.t.Cleanup(func() { _ = conn.CloseNow() })
	return socket{n.t, conn}
}

func (s socket) read() (string, error) {
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	defer cancel()
	_, text, err := s.Read(ctx)
	return string(text), err
}

func (s socket) send(text string) {
	check(s.t, s.Write(s.t.Context(), websocket.MessageText, []byte(text)))
}

func (s socket) call(text string) string {
	s.send(text)
	return must(s.read())
}

// change calls a subscription route, and gives its error's text.
func (s socket) change(route, query string) string {
	if r := decode[reply](s.t, s.call(callOf(route, fmt.Sprintf(`{"query":%q}`, query)))); r.Error != nil {
		return r.Error.Data
	}
	return ""
}

func (s socket) event() (e coretypes.ResultEvent) {
	check(s.t, cmtjson.Unmarshal(decode[reply](s.t, must(s.read())).Result, &e))
	return e
}

func TestCometBFTsClientGetsTheSameAnswersOverWebSocket(t *testing.T) {
	n := startNode(t)
	id := n.commitText("a=1", "big="+strings.Repeat("x", 300_000)).ID()
	ws := must(cmtclient.NewWS("tcp://"+n.server.Addr(), "/websocket"))
	check(t, ws.Start())
	defer func() { check(t, ws.Stop()) }()
	overHTTP := must(cmtclient.NewWithHTTPClient(n.url(""), n.http))
	type params = map[string]any
	for route, p := range map[string]params{
		"health": nil, "status": nil, "net_info": nil, "blockchain": nil, "genesis": nil, "genesis_chunked": nil,
		"block": nil, "block_results": nil, "commit": nil, "header": nil, "validators": nil, "consensus_params": nil,
		"unconfirmed_txs": nil, "num_unconfirmed_txs": nil, "abci_info": nil, "abci_query": {"data": "61"},
		"block_by_hash": {"hash": id.Hash[:]}, "header_by_hash": {"hash": id.Hash[:]},
		"tx": {"hash": hashOf("a=1")}, "tx_status": {"hash": hashOf("a=1")},
		"tx_search": {"query": "tx.height=1"}, "block_search": {"query": "block.height=1"},
		"check_tx": {"tx": []byte("bad")}, "broadcast_tx_sync": {"tx": []byte("bad")},
		"broadcast_tx_async": {"tx": []byte("bad")}, "broadcast_tx_commit": {"tx": []byte("bad")},
	} {
		var want json.RawMessage
		must(overHTTP.Call(t.Context(), route, p, &want))
		check(t, ws.Call(t.Context(), route, p))
		if got := receive(t, ws.ResponsesCh); got.Error != nil || string(got.Result) != string(want) {
			t.Errorf("%s: got %.200s and error %v, want %.200s", route, got.Result, got.Error, want)
		}
	}
}

func TestCometBFTsClientSubscribesToEveryEventOfABlock(t *testing.T) {
	n := startNode(t, withValidatorUpdates)
	check(t, n.comet.Start())
	defer func() { check(t, n.comet.Stop()) }()
	const query = "tm.event EXISTS"
	stream := must(n.comet.Subscribe(t.Context(), "", query, 1000))
	// The client does not wait for the answer.
	for len(stream) == 0 {
		n.server.OnEvent(consensus.Event{Kind: types.EventPolka})
		must(n.comet.Health(t.Context()))
	}
	next := func() types.TMEventData {
		for {
			if e := receive(t, stream); e.Events["tm.event"][0] != types.EventPolka {
				return e.Data
			}
		}
	}
	id := n.commitText(setPower(2, 1)).ID()
	equal(t, "block", next().(types.EventDataNewBlock).BlockID.Hash.String(), id.Hash.String())
	equal(t, "header", next().(types.EventDataNewBlockHeader).Header.Height, 1)
	equal(t, "transactions", next().(types.EventDataNewBlockEvents).NumTxs, 1)
	equal(t, "transaction", must(n.comet.Tx(t.Context(), types.Tx(next().(types.EventDataTx).Tx).Hash(), false)).Height, 1)
	equal(t, "new power", next().(types.EventDataValidatorSetUpdates).ValidatorUpdates[0].VotingPower, 1)

	block, _ := n.chain.Block()
	block.Evidence = []*chain.Evidence{doubleVote(n.chain)}
	n.server.OnCommit(executor.Committed{Block: block, ID: chaintest.BlockID("x"), Results: &abci.ResponseFinalizeBlock{}})
	for range 3 {
		next()
	}
	equal(t, "evidence", next().(types.EventDataNewEvidence).Evidence.Height(), 2)
	check(t, n.comet.Unsubscribe(t.Context(), "", query))
}

func TestSubscriptionsAreLimitedAndCanBeEnded(t *testing.T) {
	n := startNode(t, func(s *setup) { s.rpc.MaxSubscriptionClients, s.rpc.MaxSubscriptionsPerClient = 1, 2 })
	ws, other := n.socket(), n.socket()
	mine := fmt.Sprintf("tx.hash='0x%x'", hashOf("b=2"))
	for _, c := range []struct {
		ws                 socket
		route, query, want string
	}{
		{ws, "unsubscribe_all", "", "subscription not found"},
		{ws, "subscribe", "a.b=1.2.3", "failed to parse query"},
		{ws, "subscribe", "a.b='" + strings.Repeat("x", 512) + "'", "maximum query length exceeded"},
		{ws, "subscribe", "tm.event='Tx'", ""},
		{ws, "subscribe", "tm.event = 'Tx'", "already subscribed"},
		{ws, "subscribe", mine, ""},
		{ws, "subscribe", "a.b=1", "max_subscriptions_per_client 2 reached"},
		{other, "subscribe", "a.b=1", "max_subscription_clients 1 reached"},
		{ws, "unsubscribe", "a.b=1", "subscription not found"},
		{ws, "unsubscribe", "tm.event = 'Tx'", ""},
	} {
		if got := c.ws.change(c.route, c.query); !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%s %.40s: got %q, want %q", c.route, c.query, got, c.want)
		}
	}
	longID := fmt.Sprintf(`{"id":%q,"method":"subscribe","params":["a.b=1"]}`, strings.Repeat("x", 2000))
	wantError(t, decode[reply](t, ws.call(longID)).Error, "the limit is 1024")
	n.commitText("a=1", "b=2")
	e := ws.event()
	equal(t, "event", fmt.Sprint(e.Query, e.Events["app.key"], e.Events["tx.height"]), mine+"[b] [1]")
	equal(t, "unsubscribing", ws.change("unsubscribe_all", ""), "")
	equal(t, "taking the free place", other.change("subscribe", "a.b=1"), "")
	check(t, other.CloseNow())
	for deadline := time.Now().Add(patience); ws.change("subscribe", "a.b=1") != ""; {
		if time.Now().After(deadline) {
			t.Fatal("a client that hung up kept its place")
		}
	}
	_, body := n.raw(post, "/", callOf("subscribe", `["a.b=1"]`))
	wantError(t, decode[reply](t, body).Error, "need a WebSocket")
}

func TestAPromptSubscriberGetsEveryEventOfAFullBlock(t *testing.T) {
	n := startNode(t)
	ws := n.socket()
	equal(t, "subscribing", ws.change("subscribe", "tm.event='Tx'"), "")
	txs := make([]string, 2*events.MaxQueued)
	for i := range txs {
		txs[i] = fmt.Sprint("k=", i)
	}
	n.commitText(txs...)
	for i, tx := range txs {
		if got := must(ws.read()); !strings.Contains(got, fmt.Sprintf("%X", hashOf(tx))) {
			t.Fatalf("event %d is %s", i, got)
		}
	}
}

func TestAStalledSubscriberIsToldAndClosed(t *testing.T) {
	n := startNode(t)
	ws := n.socket()
	equal(t, "subscribing", ws.change("subscribe", "tm.event='NewBlock'"), "")
	block, _ := n.chain.Block()
	block.Txs = [][]byte{make([]byte, 4<<20)}
	results := &abci.ResponseFinalizeBlock{TxResults: []*abci.ExecTxResult{{}}}
	for range 2 * events.MaxQueuedBytes / len(block.Txs[0]) {
		n.server.OnCommit(executor.Committed{Block: block, Results: results})
	}
	text := must(ws.read())
	for len(text) > 1<<20 {
		text = must(ws.read())
	}
	r := decode[reply](t, text)
	equal(t, "id", string(r.ID), "1")
	wantError(t, r.Error, "subscription was canceled (reason: client is not pulling messages fast enough)")
	equal(t, "close status", websocket.CloseStatus(failure(ws.read())), websocket.StatusPolicyViolation)
}

func TestASocketOutlivesBadCallsAndEndsWithTheNode(t *testing.T) {
	n := startNode(t, func(s *setup) { s.rpc.MaxBodyBytes = 5000 })
	ws, greedy := n.socket(), n.socket()
	greedy.send(strings.Repeat(" ", 5002))
	equal(t, "close status", websocket.CloseStatus(failure(greedy.read())), websocket.StatusMessageTooBig)

	equal(t, "code", decode[reply](t, ws.call("{")).Error.Code, -32700)
	equal(t, "answers", len(decode[[]reply](t, ws.call("["+callOf("subscribe", `["tm.event='Lock'"]`)+","+callOf("health", "[]")+"]"))), 2)
	ws.send(callOf("broadcast_tx_commit", `["YT0x"]`))
	n.awaitPending(1)
	n.server.OnEvent(consensus.Event{Kind: types.EventLock, Step: "Precommit"})
	equal(t, "event during a waiting call", ws.event().Data.(types.EventDataRoundState).Step, "RoundStepPrecommit")

	n.stop()
	text, err := ws.read()
	for ; err == nil; text, err = ws.read() {
		wantError(t, decode[reply](t, text).Error, "shutting down")
	}
	if errors.Is(err, context.DeadlineExceeded) {
		t.Error("the socket is still open")
	}
}

func TestASubscriberThatHangsUpInsideAMessageDoesNotHoldUpTheStop(t *testing.T) {
	n := startNode(t)
	block, _ := n.chain.Block()
	block.Txs = [][]byte{make([]byte, 8<<20)}
	for _, hangUp := range []bool{true, true, true, false} {
		ws := n.socket()
		equal(t, "subscribing", ws.change("subscribe", "tm.event='NewBlock'"), "")
		n.server.OnCommit(executor.Committed{Block: block, Results: &abci.ResponseFinalizeBlock{TxResults: []*abci.ExecTxResult{{}}}})
		_, _, err := ws.Reader(t.Context())
		check(t, err)
		if hangUp {
			check(t, ws.CloseNow())
		}
	}
	n.stop()
}

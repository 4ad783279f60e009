package rpc_test

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"
	cmthttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/api/client"
	"github.com/rowcast/rowcast/internal/api/index"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/api/rpc"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/app/kvstore"
	"github.com/rowcast/rowcast/internal/light/shares"
	"github.com/rowcast/rowcast/internal/mempool"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

const patience = 30 * time.Second

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func receive[T any](t testing.TB, ch <-chan T) T {
	t.Helper()
	select {
	case v := <-ch:
		return v
	case <-time.After(patience):
		t.Fatal("timed out")
		panic("unreachable")
	}
}

// setup is what a test may change before its node starts.
type setup struct {
	rpc          rpc.Config
	mempool      mempool.Config
	genesis      *chain.Genesis
	backend      func(*rpc.Backend)
	indexStalled bool
	app          func(abci.Application) abci.Application
}

// node is a whole node except for consensus: the test decides the blocks.
type node struct {
	t      testing.TB
	chain  *chaintest.Chain
	store  *datastore.Store
	exec   *executor.Executor
	pool   *mempool.Pool
	host   host.Host
	index  *index.Index
	server *rpc.Server
	stop   func() // ends Run and waits for it

	http   *http.Client
	comet  *cmthttp.HTTP
	client *client.Client
}

func newHost(t testing.TB, options ...libp2p.Option) host.Host {
	t.Helper()
	h, err := libp2p.New(append(options,
		libp2p.Transport(tcp.NewTCPTransport), libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"),
		libp2p.DisableRelay(), libp2p.DisableMetrics())...)
	check(t, err)
	t.Cleanup(func() { check(t, h.Close()) })
	return h
}

func startNode(t testing.TB, changes ...func(*setup)) *node {
	t.Helper()
	s := setup{rpc: rpc.DefaultConfig(), mempool: mempool.DefaultConfig(), genesis: chaintest.Genesis(5, 3), backend: func(*rpc.Backend) {}}
	s.rpc.Listen, s.rpc.CommitTimeout = "tcp://127.0.0.1:0", time.Hour
	s.app = func(app abci.Application) abci.Application { return app }
	for _, change := range changes {
		change(&s)
	}
	logger := slog.New(slog.DiscardHandler)
	n := &node{t: t, chain: chaintest.FromGenesis(t, s.genesis), host: newHost(t)}

	var err error
	n.store, err = datastore.Open("data", datastore.Options{FS: vfs.NewMem(), Logger: logger})
	check(t, err)
	t.Cleanup(func() { check(t, n.store.Close()) })
	app, err := kvstore.New(n.store.Namespace("kvstore"))
	check(t, err)
	conns := executor.Concurrent(s.app(app))
	n.pool = mempool.New(s.mempool, conns.Mempool, logger)
	n.exec = executor.New(executor.Options{
		App: conns, Store: n.store, Genesis: s.genesis, Mempool: n.pool, AppSharesStore: true,
		OnCommit: func(c executor.Committed) {
			n.index.OnCommit(c)
			n.server.OnCommit(c)
		},
	})
	state, err := n.exec.Handshake(t.Context())
	check(t, err)
	n.pool.SetState(state)
	n.chain.SetState(state, nil)

	n.index, err = index.Open(n.store)
	check(t, err)
	if !s.indexStalled {
		ctx, done := t.Context(), make(chan error, 1)
		go func() { done <- n.index.Run(ctx) }()
		t.Cleanup(func() { check(t, receive(t, done)) })
	}

	backend := rpc.Backend{
		Store: n.store, Executor: n.exec, Mempool: n.pool, App: conns.Query, Host: n.host,
		ValidatorKey: new(chaintest.Key(1).PubKey()), Genesis: s.genesis, Index: n.index,
		Proofs: shares.NewSource(n.store, s.genesis.Params.Format),
	}
	s.backend(&backend)
	n.server, err = newServer(s.rpc, backend, logger)
	check(t, err)
	n.run()
	n.connect()
	return n
}

func (n *node) run() {
	ctx, cancel := context.WithCancel(n.t.Context())
	done := make(chan error, 1)
	go func() {
		defer close(done)
		done <- n.server.Run(ctx)
	}()
	n.stop = func() {
		cancel()
		check(n.t, receive(n.t, done))
	}
	n.t.Cleanup(n.stop)
}

func (n *node) connect() {
	var err error
	n.http = &http.Client{Transport: &http.Transport{}, Timeout: patience}
	n.t.Cleanup(n.http.CloseIdleConnections)
	n.comet, err = cmthttp.NewWithClient(n.url(""), "/websocket", n.http)
	check(n.t, err)
	n.client, err = client.New(n.server.Addr())
	check(n.t, err)
	n.t.Cleanup(n.client.Close)
}

func (n *node) url(path string) string { return "http://" + n.server.Addr() + path }

// decide stores the next block without executing it.
func (n *node) decide(txs ...[]byte) (*chain.Block, *chain.Commit) {
	n.t.Helper()
	block, rows := n.chain.Block(txs...)
	commit := n.chain.Commit(0, block.ID())
	check(n.t, n.store.SaveBlock(block, rows.DataRows()))
	check(n.t, n.store.SaveCommit(commit))
	return block, commit
}

func (n *node) commit(txs ...[]byte) *chain.Block {
	n.t.Helper()
	block, commit := n.decide(txs...)
	state, err := n.exec.Apply(n.t.Context(), n.chain.State, block, commit)
	check(n.t, err)
	n.chain.SetState(state, commit)
	return block
}

func (n *node) pending() [][]byte { return n.pool.Reap(context.Background(), 1<<30, -1) }

func (n *node) awaitPending(count int) {
	n.t.Helper()
	for deadline := time.Now().Add(patience); n.pool.Len() != count; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			n.t.Fatalf("the mempool holds %d transactions, want %d", n.pool.Len(), count)
		}
	}
}

// raw sends a request as it is given, and returns the status and the body.
func (n *node) raw(method, path, body string) (int, string) {
	n.t.Helper()
	req, err := http.NewRequestWithContext(n.t.Context(), method, n.url(path), strings.NewReader(body))
	check(n.t, err)
	resp, err := n.http.Do(req)
	check(n.t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	check(n.t, err)
	return resp.StatusCode, string(text)
}

type reply struct {
	ID     json.RawMessage
	Result json.RawMessage
	Error  *jsonrpc.Error
}

func decode[T any](t testing.TB, text string) (v T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		t.Fatalf("%v in %.200q", err, text)
	}
	return v
}

// mempoolWith is a pool with another CheckTx.
type mempoolWith struct {
	rpc.Mempool
	checkTx func(context.Context, []byte) (*abci.ResponseCheckTx, error)
}

func (m mempoolWith) CheckTx(ctx context.Context, tx []byte) (*abci.ResponseCheckTx, error) {
	return m.checkTx(ctx, tx)
}

type appFunc func(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error)

func (f appFunc) Query(ctx context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return f(ctx, req)
}

func (appFunc) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return &abci.ResponseInfo{}, nil
}

func withBackend(change func(*rpc.Backend)) func(*setup) {
	return func(s *setup) { s.backend = change }
}

func newServer(cfg rpc.Config, b rpc.Backend, logger *slog.Logger) (*rpc.Server, error) {
	listener, err := rpc.Listen(cfg)
	if err != nil {
		return nil, err
	}
	b.RPCAddr = listener.Addr().String()
	server, err := rpc.New(listener, cfg, b, logger)
	if err != nil {
		listener.Close()
	}
	return server, err
}

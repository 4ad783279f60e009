package consensus_test

import (
	"context"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/app/noop"
	"github.com/rowcast/rowcast/internal/mempool"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/internal/testkit/simtest"
	"github.com/rowcast/rowcast/rowset"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patient never times out, so a test passes only if events drive it.
var patient = consensus.Timeouts{Propose: time.Hour, Vote: time.Hour, BlockInterval: 10 * time.Millisecond}

// testNode is an engine with real parts. Its files outlive a restart.
type testNode struct {
	t        *testing.T
	genesis  *chain.Genesis
	key      chain.PrivKey
	fs       vfs.FS
	timeouts consensus.Timeouts
	onEvent  func(consensus.Event)
	wrapApp  func(abci.Application) abci.Application
	codec    *rowset.Codec
	verifier *chain.Verifier
	sim      *simtest.Network // nil for TCP on loopback
	hints    bool

	host   *host.Host
	store  *datastore.Store
	pool   *mempool.Pool
	exec   *executor.Executor
	signer *signer.Signer
	engine *consensus.Engine
	failed chan error
	stop   func()
}

func newTestNode(t *testing.T, genesis *chain.Genesis, key chain.PrivKey) *testNode {
	n := &testNode{t: t, genesis: genesis, key: key, fs: vfs.NewMem(), timeouts: patient, hints: true}
	n.codec, n.verifier = rowset.NewCodec(), chain.NewVerifier(genesis.ChainID)
	check(t, signer.Create(n.fs, "sign_state"))
	return n
}

// validators returns a node for each of count equal validators, not yet started.
func validators(t *testing.T, count int) []*testNode {
	powers := make([]int64, count)
	for i := range powers {
		powers[i] = 1
	}
	c := chaintest.New(t, powers...)
	nodes := make([]*testNode, count)
	for i := range nodes {
		nodes[i] = newTestNode(t, c.Genesis, c.Keys[i])
	}
	return nodes
}

func newHost(t *testing.T, sim *simtest.Network, peers ...*host.Host) *host.Host {
	t.Helper()
	cfg := host.Config{
		ChainID: chaintest.ChainID, DisableDHT: true,
		Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")},
	}
	if sim != nil {
		cfg.Listen, cfg.Transports = sim.Plug(100)
	}
	for _, p := range peers {
		cfg.Persistent = append(cfg.Persistent, peer.AddrInfo{ID: p.ID(), Addrs: p.Libp2p().Addrs()})
	}
	return must(host.New(cfg))(t)
}

// start runs the node, connected to exactly the given peers.
func (n *testNode) start(peers ...*testNode) *testNode {
	t := n.t
	t.Helper()
	logger := slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	var hosts []*host.Host
	for _, p := range peers {
		hosts = append(hosts, p.host)
	}
	n.host = newHost(t, n.sim, hosts...)
	n.store = must(datastore.Open("store", datastore.Options{FS: n.fs}))(t)
	var app abci.Application = must(noop.New(n.store.Namespace("noop")))(t)
	if n.wrapApp != nil {
		app = n.wrapApp(app)
	}
	n.pool = mempool.New(mempool.DefaultConfig(), app, logger)
	n.exec = executor.New(executor.Options{App: executor.Concurrent(app), Store: n.store, Genesis: n.genesis, Mempool: n.pool, Logger: logger})
	state := must(n.exec.Handshake(t.Context()))(t)
	n.pool.SetState(state)
	sign := must(signer.Open(n.fs, "sign_state", n.key, n.genesis.ChainID))(t)
	n.signer = sign
	options := consensus.Options{
		Timeouts: n.timeouts, Host: n.host, GenesisHash: n.genesis.Hash(), State: state, Store: n.store,
		Codec: n.codec, Verifier: n.verifier,
		Executor: n.exec, Signer: sign, FS: n.fs, LogDir: "wal", OnEvent: n.onEvent, Logger: logger,
	}
	if n.hints {
		options.Mempool = n.pool
	}
	n.engine = must(consensus.New(options))(t)

	ctx, cancel := context.WithCancel(t.Context())
	failed := make(chan error, 1)
	var wg sync.WaitGroup
	wg.Go(func() { failed <- n.engine.Run(ctx) })
	wg.Go(func() { _ = n.host.Run(ctx) })
	wg.Go(func() { _ = n.pool.Run(ctx) })
	n.failed = failed
	n.stop = sync.OnceFunc(func() {
		cancel()
		wg.Wait()
		select {
		case err := <-failed:
			check(t, err)
		default: // the test took it
		}
		check(t, n.host.Close())
		check(t, sign.Close())
		check(t, n.store.Close())
	})
	t.Cleanup(n.stop)
	return n
}

func (n *testNode) height() int64 { return n.exec.State().LastHeight }

func (n *testNode) submit(txs ...[]byte) {
	n.t.Helper()
	for _, tx := range txs {
		must(n.pool.CheckTx(n.t.Context(), tx))(n.t)
	}
}

// agree waits until all nodes have a height, and compares their blocks up to it.
func agree(t *testing.T, height int64, nodes ...*testNode) {
	t.Helper()
	for _, n := range nodes {
		await.True(t, "a node to reach the height", func() bool { return n.height() >= height })
		for h := int64(1); h <= height; h++ {
			if got, want := must(n.store.Meta(h))(t), must(nodes[0].store.Meta(h))(t); got != want {
				t.Fatalf("block %d is %v on one node and %v on another", h, got, want)
			}
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func must[T any](v T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		check(t, err)
		return v
	}
}

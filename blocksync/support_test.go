package blocksync_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/x/simlibp2p"
	"github.com/marcopolo/simnet"
	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/blocksync"
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/app/noop"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// world is one chain and the network that its nodes share.
type world struct {
	tb      testing.TB
	genesis *chain.Genesis
	wrapApp func(abci.Application) abci.Application
	blocks  []decided
	tip     chain.State

	beforeBlock func(*chaintest.Chain) // optional; build calls it

	sim   *simnet.Simnet // nil for TCP on loopback, with stores on disk
	mbps  int            // of the hosts made from now on
	hosts int
}

type decided struct {
	head   *chain.Head
	commit *chain.Commit
	rows   []rowset.Row
}

// simulate runs a test in virtual time, on a chain of four validators.
func simulate(t *testing.T, test func(*testing.T, *world)) {
	simulateAt(t, 5*time.Millisecond, test)
}

func simulateAt(t *testing.T, oneWay time.Duration, test func(*testing.T, *world)) {
	synctest.Test(t, func(t *testing.T) {
		sim := &simnet.Simnet{LatencyFunc: simnet.StaticLatency(oneWay)}
		sim.Start()
		t.Cleanup(func() { sim.Close() })
		test(t, &world{tb: t, genesis: chaintest.Genesis(1, 1, 1, 1), sim: sim, mbps: 100})
	})
}

// build decides count blocks, each with one transaction of txBytes, or none.
func (w *world) build(count, txBytes int) { w.buildSized(count, func(int) int { return txBytes }) }

func (w *world) buildSized(count int, size func(i int) int) {
	c, random := chaintest.FromGenesis(w.tb, w.genesis), rand.NewChaCha8([32]byte{})
	store := must(datastore.Open("store", datastore.Options{FS: vfs.NewMem()}))(w.tb)
	defer func() { check(w.tb, store.Close()) }()
	exec := w.newExecutor(store)
	for i := range count {
		var txs [][]byte
		if txBytes := size(i); txBytes > 0 {
			txs = [][]byte{make([]byte, txBytes)}
			_, _ = random.Read(txs[0])
		}
		if w.beforeBlock != nil {
			w.beforeBlock(c)
		}
		block, rows := c.Block(txs...)
		commit := c.Commit(0, block.ID())
		c.SetState(must(exec.Apply(w.tb.Context(), c.State, block, commit))(w.tb), commit)
		w.blocks = append(w.blocks, decided{block.Head, commit, rows.DataRows()})
	}
	w.tip = c.State
}

// block returns a copy that a liar may alter.
func (w *world) block(height int64) decided {
	b := w.blocks[height-w.genesis.InitialHeight]
	return decided{
		must(chain.HeadFromProto(b.head.ToProto()))(w.tb),
		must(chain.CommitFromProto(b.commit.ToProto()))(w.tb),
		slices.Clone(b.rows),
	}
}

func (w *world) newExecutor(store *datastore.Store) *executor.Executor {
	var app abci.Application = must(noop.New(store.Namespace("noop")))(w.tb)
	if w.wrapApp != nil {
		app = w.wrapApp(app)
	}
	exec := executor.New(executor.Options{App: executor.Concurrent(app), Store: store, Genesis: w.genesis, AppSharesStore: true})
	must(exec.Handshake(w.tb.Context()))(w.tb)
	return exec
}

// machine is a host, and what runs on it.
type machine struct {
	*host.Host
	tb       testing.TB
	log      logBuffer
	logger   *slog.Logger
	ctx      context.Context
	services sync.WaitGroup
	closers  []func() error
	stop     func()
}

func (w *world) newMachine() *machine {
	m := &machine{tb: w.tb}
	m.logger = slog.New(slog.NewTextHandler(&m.log, nil))
	listen, transports := "/ip4/127.0.0.1/tcp/0", []libp2p.Option(nil)
	if w.hosts++; w.sim != nil {
		link := simnet.LinkSettings{BitsPerSecond: w.mbps * simlibp2p.OneMbps}
		listen = fmt.Sprintf("/ip4/127.0.0.%d/udp/9000/quic-v1", w.hosts)
		transports = append(transports, simlibp2p.QUICSimnet(w.sim, simnet.NodeBiDiLinkSettings{Uplink: link, Downlink: link}))
	}
	m.Host = must(host.New(host.Config{
		ChainID: chaintest.ChainID, DisableDHT: true, Logger: m.logger,
		Listen: []multiaddr.Multiaddr{multiaddr.StringCast(listen)}, Transports: transports,
	}))(w.tb)
	var cancel context.CancelFunc
	m.ctx, cancel = context.WithCancel(w.tb.Context())
	m.stop = sync.OnceFunc(func() {
		cancel()
		m.services.Wait()
		check(w.tb, m.Close())
		for _, closer := range m.closers {
			check(w.tb, closer())
		}
	})
	w.tb.Cleanup(m.stop)
	return m
}

func (w *world) newStore(m *machine) *datastore.Store {
	dir, options := "store", datastore.Options{FS: vfs.NewMem()}
	if w.sim == nil {
		dir, options = w.tb.TempDir(), datastore.Options{}
	}
	store := must(datastore.Open(dir, options))(w.tb)
	m.closers = append(m.closers, store.Close)
	w.tb.Cleanup(m.stop) // before the directory goes
	return store
}

func (m *machine) run(service func(context.Context) error) {
	m.services.Go(func() {
		if err := service(m.ctx); err != nil {
			m.tb.Error(err)
		}
	})
}

func (m *machine) dial(other *machine) error {
	return m.Libp2p().Connect(m.ctx, peer.AddrInfo{ID: other.ID(), Addrs: other.Libp2p().Addrs()})
}

func (m *machine) connect(others ...*machine) {
	m.tb.Helper()
	for _, other := range others {
		check(m.tb, m.dial(other))
	}
}

func (m *machine) hasBanned(other *machine) bool {
	return m.Libp2p().Network().Connectedness(other.ID()) != network.Connected && m.dial(other) != nil
}

func (m *machine) expectNoBan(others ...*machine) {
	m.tb.Helper()
	if slices.ContainsFunc(others, m.hasBanned) {
		m.tb.Fatalf("a peer that told no provable lie is banned:\n%s", m.log.String())
	}
}

// atTip is the executor of a node that only serves.
type atTip struct {
	blocksync.Executor
	state chain.State
}

func (a atTip) State() chain.State { return a.state }

// server serves the chain from a height on, at a rate or the default.
func (w *world) server(base int64, rate int) *machine {
	m := w.newMachine()
	store := w.newStore(m)
	for _, b := range w.blocks[base-w.genesis.InitialHeight:] {
		txs, err := rowset.ReadTxs(b.rows)
		check(w.tb, errors.Join(err, store.SaveBlock(&chain.Block{Head: b.head, Txs: txs}, b.rows)))
		check(w.tb, store.SaveCommit(b.commit))
	}
	m.run(blocksync.New(blocksync.Options{
		Host: m.Host, GenesisHash: w.genesis.Hash(), Store: store, Executor: atTip{state: w.tip}, ServeRate: rate,
	}).Run)
	return m
}

func (w *world) honest() *machine { return w.server(w.genesis.InitialHeight, 0) }

// answer is a scripted server's side of one request for blocks.
type answer struct {
	*protocols.SyncServer
	protocols.SyncRequest
	stream network.Stream
	ctx    context.Context
}

func (a answer) send(b decided) {
	_ = a.Block(b.head, b.commit)
	for _, row := range b.rows {
		_ = a.Row(row.Data)
	}
}

// sleep reports whether the server still runs.
func (a answer) sleep(d time.Duration) bool {
	_ = a.Flush()
	select {
	case <-time.After(d):
	case <-a.ctx.Done():
	}
	return a.ctx.Err() == nil
}

type scripted struct {
	*machine
	asked atomic.Int64 // requests for blocks
}

func claim(base, height int64) func() protocols.SyncStatus {
	return func() protocols.SyncStatus { return protocols.SyncStatus{Base: base, Height: height} }
}

func (w *world) script(status func() protocols.SyncStatus, respond func(answer)) *scripted {
	s := &scripted{machine: w.newMachine()}
	s.Handle(protocols.SyncProtocol, func(stream network.Stream) {
		defer stream.Close()
		out, request, err := protocols.AcceptSync(stream, w.genesis.Hash(), status())
		if err != nil {
			return
		}
		if request.Count > 0 {
			s.asked.Add(1)
			respond(answer{out, request, stream, s.ctx})
		}
		_ = out.Flush()
	})
	return s
}

// node has a real executor, consensus engine and syncer.
type node struct {
	*machine
	world  *world
	store  *datastore.Store
	exec   *executor.Executor
	engine *consensus.Engine
	syncer *blocksync.Syncer
	pauses atomic.Int64
}

// assemble makes a node that does not run yet. It votes if it has a key.
func (w *world) assemble(key ...chain.PrivKey) *node {
	n := &node{machine: w.newMachine(), world: w}
	n.store = w.newStore(n.machine)
	n.exec = w.newExecutor(n.store)
	codec, verifier := rowset.NewCodec(), chain.NewVerifier(w.genesis.ChainID)
	o := consensus.Options{
		Timeouts: consensus.DefaultTimeouts(), Host: n.Host, GenesisHash: w.genesis.Hash(), State: n.exec.State(), Store: n.store,
		Codec: codec, Verifier: verifier, Executor: n.exec, FS: vfs.NewMem(), LogDir: "wal", Logger: n.logger,
	}
	if len(key) > 0 {
		check(w.tb, signer.Create(o.FS, "sign_state"))
		sign := must(signer.Open(o.FS, "sign_state", key[0], w.genesis.ChainID))(w.tb)
		o.Signer, n.closers = sign, append(n.closers, sign.Close)
	}
	n.engine = must(consensus.New(o))(w.tb)
	n.syncer = blocksync.New(blocksync.Options{
		Host: n.Host, GenesisHash: w.genesis.Hash(), Store: n.store, Codec: codec, Verifier: verifier,
		Executor: n.exec, Consensus: n, Logger: n.logger,
	})
	return n
}

func (w *world) node(key ...chain.PrivKey) *node {
	n := w.assemble(key...)
	n.run(n.engine.Run)
	n.run(n.syncer.Run)
	return n
}

func (n *node) Pause(ctx context.Context) (chain.State, func(chain.State), error) {
	n.pauses.Add(1)
	return n.engine.Pause(ctx)
}

func (n *node) height() int64 { return n.exec.State().LastHeight }

func (n *node) await(what string, limit time.Duration, done func() bool) {
	n.tb.Helper()
	for deadline := time.Now().Add(limit); !done(); time.Sleep(min(limit/1000, 5*time.Millisecond)) {
		if time.Now().After(deadline) {
			n.tb.Fatalf("gave up waiting for %s, at height %d:\n%s", what, n.height(), n.log.String())
		}
	}
}

// expectSynced waits until consensus has the node back, and compares what it
// has stored with the chain. Consensus may be left the last block, since that
// alone does not begin a pause.
func (n *node) expectSynced(limit time.Duration) {
	n.tb.Helper()
	n.await("the sync to end", limit, func() bool {
		return n.engine.Status().Height >= n.world.tip.LastHeight && !n.syncer.Progress().Active
	})
	for _, want := range n.world.blocks {
		if height := want.commit.Height; height <= n.height() {
			got := must(n.store.Commit(height))(n.tb)
			if got.BlockID != want.commit.BlockID || !slices.Equal(got.ToProto().GetSignatures(), want.commit.ToProto().GetSignatures()) {
				n.tb.Fatalf("the stored commit of block %d is not the chain's", height)
			}
			must(n.store.Block(height))(n.tb)
		}
	}
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *logBuffer) has(text string) bool { return strings.Contains(l.String(), text) }

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func must[T any](v T, err error) func(testing.TB) T {
	return func(tb testing.TB) T {
		tb.Helper()
		check(tb, err)
		return v
	}
}

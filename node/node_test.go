package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"
	"go.uber.org/goleak"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/api/client"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/await"
)

func TestMain(m *testing.M) {
	// CometBFT's database, which only a test opens, leaves this for a second after its Close.
	drain := goleak.IgnoreTopFunction("github.com/syndtr/goleveldb/leveldb.(*DB).mpoolDrain")
	goleak.VerifyTestMain(m, goleak.IgnoreCurrent(), drain)
}

func localConfig(dir string) Config {
	cfg := DefaultConfig(dir)
	cfg.P2P.Listen = []string{"/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"}
	cfg.RPC.Listen = "127.0.0.1:0"
	cfg.Consensus.BlockInterval = 10 * time.Millisecond
	return cfg
}

func newChain(t *testing.T) Config {
	t.Helper()
	cfg := localConfig(t.TempDir())
	_, err := Init(cfg, "")
	must(t, err)
	return cfg
}

// start runs a node until stop is called or the test ends.
func start(t *testing.T, cfg Config, options ...Option) (n *Node, stop func()) {
	t.Helper()
	n, err := New(t.Context(), cfg, options...)
	must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		if err := n.Run(ctx); err != nil {
			t.Error(err)
		}
	})
	stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(stop)
	return n, stop
}

func awaitHeight(t *testing.T, n *Node, height int64) {
	t.Helper()
	await.Success(t, fmt.Sprint("the node is at height ", height), func(context.Context) error {
		if s := n.Status(); s.Height < height {
			return fmt.Errorf("%+v", s)
		}
		return nil
	})
}

func commit(t *testing.T, n *Node, tx string) (height int64) {
	t.Helper()
	rpc, err := client.New(n.RPCAddr())
	must(t, err)
	defer rpc.Close()
	result, err := rpc.BroadcastTxCommit(t.Context(), []byte(tx))
	must(t, err)
	return result.Height
}

var errBroken = errors.New("the ledger is broken")

// counter counts transactions in memory, and fails at height failAt.
type counter struct {
	abci.BaseApplication
	txs    atomic.Int64
	failAt int64
}

func (c *counter) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	if req.Height == c.failAt {
		return nil, errBroken
	}
	c.txs.Add(int64(len(req.Txs)))
	return c.BaseApplication.FinalizeBlock(ctx, req)
}

func TestEmbeddedApplicationExecutesAndIsReplayed(t *testing.T) {
	cfg, first, second := newChain(t), new(counter), new(counter)
	n, stop := start(t, cfg, WithApplication(first))
	commit(t, n, "not a key and a value")
	stop()
	before := n.Status()

	n, err := New(t.Context(), cfg, WithApplication(second))
	must(t, err)
	must(t, n.Close())
	if first.txs.Load() != 1 || second.txs.Load() != 1 || before.Txs != 1 || n.Status().Height < before.Height {
		t.Errorf("executed %d and replayed %d transactions; status %+v and then %+v", first.txs.Load(), second.txs.Load(), before, n.Status())
	}
	expectError(t, n.Run(t.Context()), "already been run or closed")
}

type onInitChain struct {
	abci.BaseApplication
	do func() error
}

func (a onInitChain) InitChain(context.Context, *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	return nil, a.do()
}

func TestPeersCannotSendTransactionsBeforeInitChain(t *testing.T) {
	var h *host.Host
	app := onInitChain{do: func() error {
		if _, err := h.JoinToPublish("txs"); err != nil {
			return err
		}
		return errors.New("the topic was not joined yet")
	}}
	_, err := New(t.Context(), newChain(t), WithApplication(app), func(n *Node) {
		n.newHost = func(cfg host.Config) (_ *host.Host, err error) {
			h, err = host.New(cfg)
			return h, err
		}
	})
	expectError(t, err, "not joined yet")
}

func TestRunReturnsTheApplicationsFailureAndFreesTheHome(t *testing.T) {
	cfg := newChain(t)
	n, err := New(t.Context(), cfg, WithApplication(&counter{failAt: 3}))
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), await.Patience)
	defer cancel()
	if err := n.Run(ctx); !errors.Is(err, errBroken) || n.Status().Height != 2 {
		t.Fatalf("Run gave %v at height %d", err, n.Status().Height)
	}
	n, _ = start(t, cfg, WithApplication(new(counter)))
	awaitHeight(t, n, 4)
}

type panicsInCommit struct{ abci.BaseApplication }

func (panicsInCommit) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	panic(errBroken)
}

func TestPanicInCommitStopsTheNodeAtThatHeight(t *testing.T) {
	n, err := New(t.Context(), newChain(t), WithApplication(panicsInCommit{}))
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), await.Patience)
	defer cancel()
	expectError(t, n.Run(ctx), "height 1: the application panicked in Commit: the ledger is broken")
	if decided := n.store.Height(); decided != 1 {
		t.Errorf("it went on to decide height %d", decided)
	}
}

func TestFailedStartFreesWhatItTook(t *testing.T) {
	cfg := newChain(t)
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer taken.Close()
	clashing := cfg
	clashing.RPC.Listen = taken.Addr().String()
	if _, err := New(t.Context(), clashing); !errors.Is(err, syscall.EADDRINUSE) {
		t.Fatalf("got %v, want a port in use", err)
	}
	n, _ := start(t, cfg)
	awaitHeight(t, n, 1)
}

func TestChainKeepsItsBuiltInApplication(t *testing.T) {
	cfg := newChain(t)
	cfg.App = "noop"
	n, stop := start(t, cfg)
	commit(t, n, "any bytes")
	stop()

	cfg.App = "kvstore"
	_, err := New(t.Context(), cfg)
	expectError(t, err, "runs the application noop, not kvstore: start it with --app noop")
	_, err = New(t.Context(), cfg, WithApplication(new(counter)))
	expectError(t, err, "runs the built-in application noop")
	cfg.App = "unix://" + filepath.Join(cfg.Home, "absent")
	_, err = New(t.Context(), cfg)
	expectError(t, err, "runs the built-in application noop")
}

func TestApplicationIsFixedByTheFirstBlock(t *testing.T) {
	cfg := newChain(t)
	n, err := New(t.Context(), cfg)
	must(t, err)
	must(t, n.Close())

	n, stop := start(t, cfg, WithApplication(new(counter)))
	awaitHeight(t, n, 1)
	stop()
	_, err = New(t.Context(), cfg)
	expectError(t, err, "runs an application of its own, not the built-in kvstore")
}

func TestHomeOfCometBFTsFilesStarts(t *testing.T) {
	dir := home.At(t.TempDir())
	must(t, os.Mkdir(filepath.Dir(dir.Genesis()), 0o700))
	_, err := p2p.LoadOrGenNodeKey(dir.NodeKey())
	must(t, err)
	key := privval.GenFilePV(dir.ValidatorKey(), "").Key
	key.Save()
	genesis := types.GenesisDoc{ChainID: "by-hand", Validators: []types.GenesisValidator{{PubKey: key.PubKey, Power: 1}}}
	must(t, genesis.ValidateAndComplete())
	must(t, genesis.SaveAs(dir.Genesis()))

	_, err = LoadConfig(dir.String())
	must(t, err)
	n, _ := start(t, localConfig(dir.String()))
	awaitHeight(t, n, 2)
}

func TestLostSignStateStopsAValidatorThatHasRun(t *testing.T) {
	cfg := newChain(t)
	n, stop := start(t, cfg)
	awaitHeight(t, n, 1)
	stop()

	dir := home.At(cfg.Home)
	for _, lost := range []string{dir.SignState(), dir.Store()} { // the log still shows that it ran
		must(t, os.RemoveAll(lost))
		_, err := New(t.Context(), cfg)
		expectError(t, err, "could sign twice")
	}
}

func TestInitMakesNoNewChainOverOldData(t *testing.T) {
	cfg := newChain(t)
	n, err := New(t.Context(), cfg)
	must(t, err)
	must(t, n.Close())
	must(t, os.Remove(home.At(cfg.Home).Genesis()))
	_, err = Init(cfg, "")
	expectError(t, err, "has a chain's data but no genesis")
}

func joinerOf(t *testing.T, cfg Config, n *Node) Config {
	t.Helper()
	joiner := localConfig(t.TempDir())
	joiner.P2P.Bootstrap = n.Addrs()
	_, err := Init(joiner, home.At(cfg.Home).Genesis())
	must(t, err)
	return joiner
}

func TestNodeWithoutValidatorKeyOrRPCFollows(t *testing.T) {
	cfg := newChain(t)
	validator, _ := start(t, cfg)
	height := commit(t, validator, "k=v")

	joiner := joinerOf(t, cfg, validator)
	joiner.RPC.Listen = ""
	must(t, os.Remove(home.At(joiner.Home).ValidatorKey()))
	follower, _ := start(t, joiner)
	awaitHeight(t, follower, height)
	// Blocksync can get there before the session of consensus has begun.
	await.True(t, "a block comes through consensus", func() bool { return follower.Status().BlockBytesReceived > 0 })
	if s := follower.Status(); s.Txs != 1 || s.Peers != 1 || s.BlockBytes == 0 || s.BytesReceived <= s.BlockBytesReceived {
		t.Errorf("status %+v", s)
	}
	if got, err := Addrs(joiner); err != nil || len(got) != 2 || !slices.Equal(got, follower.Addrs()) {
		t.Errorf("the home gives %q, %v; the node %q", got, err, follower.Addrs())
	}
}

func TestJoiningWithAnotherApplicationStopsWithTheCause(t *testing.T) {
	cfg := newChain(t)
	validator, _ := start(t, cfg)
	joiner := joinerOf(t, cfg, validator)
	joiner.App = "noop"
	n, err := New(t.Context(), joiner)
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), await.Patience)
	defer cancel()
	expectError(t, n.Run(ctx), "another application than noop")
}

func TestWithoutEmptyBlocksEachTransactionCostsAtMostAFew(t *testing.T) {
	c := newCourtChain(t, 3, chain.DefaultParams())
	var nodes []*Node
	for i, cfg := range c.homes {
		// The last keeps its transactions to itself, so only its votes can wake the others.
		cfg.Consensus.EmptyBlocks, cfg.Consensus.BlockInterval, cfg.Mempool.Broadcast = false, 0, i < 2
		nodes = append(nodes, c.start(cfg, false).Node)
	}
	var last int64 = 1
	for i := range 6 {
		// The waits would give a chain that does not rest the time for many blocks.
		for _, n := range nodes {
			awaitHeight(t, n, last)
			await.True(t, "a node to rest", func() bool { return n.engine.Status().Step == "NewHeight" })
		}
		height := commit(t, nodes[i%3], fmt.Sprint("tx", i))
		if height > last+int64(len(nodes)) {
			t.Fatalf("transaction %d is in block %d, and the one before it in block %d", i, height, last)
		}
		last = height
	}
}

// Package node assembles and runs a Rowcast node, and is the way to embed one in
// a Go program: [Init] writes a home, [LoadConfig] reads its settings, [New]
// opens it, with an application of your own if you like, and [Node.Run] takes
// part in the chain.
package node

import (
	"cmp"
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/blocksync"
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/api/metrics"
	"github.com/rowcast/rowcast/internal/api/rpc"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/evidence"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/custody"
	"github.com/rowcast/rowcast/internal/mempool"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/rowset"
)

// Option changes what New assembles.
type Option func(*Node)

// WithApplication runs app in place of the one that Config.App names.
// As in CometBFT, it gets one call at a time.
func WithApplication(app abci.Application) Option { return func(n *Node) { n.embedded = app } }

// WithLogger has the node log to logger, whose own level counts and not
// Config.LogLevel. Without it the node is silent.
func WithLogger(logger *slog.Logger) Option { return func(n *Node) { n.log = logger } }

// WithStopPatience sets how long a stop waits for a part, in place of 25 s. An
// embedded application whose calls can take longer needs more.
func WithStopPatience(d time.Duration) Option { return func(n *Node) { n.stopPatience = d } }

// Node is a validator or a full node. Its methods are safe for concurrent use.
type Node struct {
	cfg      Config
	dir      home.Dir
	files    vfs.FS // of the store, the consensus log and the sign state
	log      *slog.Logger
	rewire   func(*host.Config) // nil except on a simulated network
	embedded abci.Application   // nil with a built-in or remote application

	genesis  *home.Genesis
	key      *custody.Key   // nil on a node that never votes
	signer   *signer.Signer // likewise
	store    *datastore.Store
	app      executor.Conns
	pool     *mempool.Pool
	evidence *evidence.Pool
	executor *executor.Executor
	metrics  *metrics.Metrics
	host     *host.Host
	addrs    []string
	rpc      *rpc.Server     // nil if it is off
	codec    *rowset.Codec   // shared by consensus and blocksync
	verifier *chain.Verifier // shared, so that a signature is checked once
	engine   *consensus.Engine
	syncer   *blocksync.Syncer

	// Each step of New adds its part to these. Runners stop, and closers run, last first.
	runners []runner
	closers []closer
	commits feed[executor.Committed] // leaves out the blocks that the handshake replays
	events  feed[consensus.Event]
	backend rpc.Backend // the optional parts, from steps before openRPC

	claimed atomic.Bool // by Run or Close, whichever is first
	ran     bool        // set by Run before it starts the runners

	// These explain a stop that takes too long.
	stopPatience time.Duration // 0 for the default
	awaited      atomic.Pointer[string]
	appOnceOpen  atomic.Pointer[executor.Conns]

	txs, blockBytes atomic.Int64 // committed since New
	stalled         atomic.Pointer[stalled]
}

// New locks the home, waits for the application if that is another process, binds
// the ports and brings the application up to the last stored block; ctx bounds
// only that. The caller must then call Run or Close.
func New(ctx context.Context, cfg Config, options ...Option) (*Node, error) {
	n := &Node{cfg: cfg, dir: home.Dir(cfg.Home), files: vfs.Default}
	for _, apply := range options {
		apply(n)
	}
	n.log = cmp.Or(n.log, slog.New(slog.DiscardHandler))
	if err := cmp.Or(cfg.validate(), n.dir.Check()); err != nil {
		return nil, err
	}
	if err := n.patiently(ctx, func() error { return n.open(ctx) }); err != nil {
		return nil, err
	}
	return n, nil
}

// open releases the node unless it succeeds.
func (n *Node) open(ctx context.Context) error {
	// A step may use what those before it have opened. Ports come before the
	// handshake, which can be long, so that a clash shows at once.
	for _, step := range []struct {
		what string
		open func(context.Context) error
	}{
		{"the home", n.openHome},
		{"the signer", n.openSigner},
		{"the store", n.openStore},
		{"the application", n.openApp},
		{"the mempool", n.openMempool},
		{"the pool of evidence", n.openEvidence},
		{"the executor", n.openExecutor},
		{"the index", n.openIndex},
		{"the pruner", n.openPruner},
		{"the metrics", n.openMetrics},
		{"the host", n.openHost},
		{"the gossip of transactions", n.openTxGossip},
		{"the page", n.openDashboard},
		{"the server of shares", n.openShares},
		{"the RPC", n.openRPC},
		{"the file of addresses", n.publishAddrs},
		{"the chain in the application", n.handshake},
		{"the topic of transactions", n.openTxTopic},
		{"the gossip of evidence", n.openEvidenceGossip},
		{"consensus", n.openEngine},
		{"blocksync", n.openSyncer},
		{"the watch on progress", n.openStallWatch},
		{"the watch on signing", n.openSigningWatch},
	} {
		n.nowAwaiting(step.what + " to open")
		if err := cmp.Or(step.open(ctx), ctx.Err()); err != nil {
			return n.release(err)
		}
	}
	return nil
}

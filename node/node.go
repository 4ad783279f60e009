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

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/blocksync"
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/custody"
	"github.com/rowcast/rowcast/internal/evidence"
	"github.com/rowcast/rowcast/internal/executor"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/mempool"
	"github.com/rowcast/rowcast/internal/metrics"
	"github.com/rowcast/rowcast/internal/rpc"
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

// Node is a validator or a full node. Its methods are safe for concurrent use.
type Node struct {
	cfg      Config
	dir      home.Dir
	files    vfs.FS // of the store, the consensus log and the sign state
	log      *slog.Logger
	embedded abci.Application // nil with a built-in or remote application

	genesis  *chain.Genesis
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
	runners []func(context.Context) error // each returns nil when its context ends; an error stops the node
	closers []func() error
	commits feed[executor.Committed] // leaves out the blocks that the handshake replays
	events  feed[consensus.Event]
	backend rpc.Backend // the optional parts, from steps before openRPC

	claimed atomic.Bool // by Run or Close, whichever is first
	ran     bool        // set by Run before it starts the runners

	txs, blockBytes atomic.Int64 // committed since New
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
	// A step may use what those before it have opened. Ports come before the
	// handshake, which can be long, so that a clash shows at once.
	for _, step := range []func(context.Context) error{
		n.openHome,
		n.openSigner,
		n.openStore,
		n.openApp,
		n.openMempool,
		n.openEvidence,
		n.openExecutor,
		n.openIndex,
		n.openPruner,
		n.openMetrics,
		n.openHost,
		n.openTxGossip,
		n.openDashboard,
		n.openShares,
		n.openRPC,
		n.publishAddrs,
		n.handshake,
		n.openTxTopic,
		n.openEvidenceGossip,
		n.openEngine,
		n.openSyncer,
		n.openSigningWatch,
	} {
		if err := step(ctx); err != nil {
			return nil, n.release(err)
		}
	}
	return n, nil
}

// Package node assembles and runs a Rowcast node, and is the way to embed one in
// a Go program: [Init] writes a home, [LoadConfig] reads its settings, [New]
// opens it, with an application of your own if you like, and [Node.Run] takes
// part in the chain.
package node

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync/atomic"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/blocksync"
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/executor"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/mempool"
	"github.com/rowcast/rowcast/internal/rpc"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/rowset"
)

// Option changes what New assembles.
type Option func(*Node)

// WithApplication runs app in place of the built-in one that Config.App names.
// As in CometBFT, it gets one call at a time.
func WithApplication(app abci.Application) Option { return func(n *Node) { n.embedded = app } }

// WithLogger has the node log to logger, whose own level counts and not
// Config.LogLevel. Without it the node is silent.
func WithLogger(logger *slog.Logger) Option { return func(n *Node) { n.log = logger } }

// Node is a validator or a full node. Its methods are safe for concurrent use.
type Node struct {
	cfg      Config
	dir      home.Dir
	log      *slog.Logger
	embedded abci.Application // nil with a built-in application

	genesis  *chain.Genesis
	signer   *signer.Signer // nil on a node that never votes
	store    *datastore.Store
	app      executor.Conns
	pool     *mempool.Pool
	executor *executor.Executor
	host     *host.Host
	addrs    []string
	gossip   *mempool.Gossip
	rpc      *rpc.Server   // nil if it is off
	codec    *rowset.Codec // shared, with the verifier, by consensus and blocksync
	verifier *chain.Verifier
	engine   *consensus.Engine
	syncer   *blocksync.Syncer

	closers []func() error // in the order of opening
	claimed atomic.Bool    // by Run or Close, whichever is first

	txs, blockBytes atomic.Int64 // committed since New
}

// New locks the home, binds the ports and brings the application up to the last
// stored block; ctx bounds only that. The caller must then call Run or Close.
func New(ctx context.Context, cfg Config, options ...Option) (*Node, error) {
	n := &Node{cfg: cfg, dir: home.Dir(cfg.Home)}
	for _, apply := range options {
		apply(n)
	}
	n.log = cmp.Or(n.log, slog.New(slog.DiscardHandler))
	if err := cmp.Or(cfg.validate(), n.dir.Check()); err != nil {
		return nil, err
	}
	// Ports come before the replay, which can be long, so that a clash shows at
	// once. Nothing that can fail follows the engine, since only running it releases it.
	for _, step := range []func() error{
		n.openHome,
		n.openSigner,
		n.openStore,
		func() error { return n.openExecutor(ctx) },
		n.openHost,
		n.openRPC,
		n.publishAddrs,
		func() error { return n.openEngine(ctx) },
	} {
		if err := step(); err != nil {
			return nil, errors.Join(err, n.release())
		}
	}
	n.openSyncer()
	return n, nil
}

// Package node assembles and runs a Rowcast node, and is the way to embed one in
// a Go program: [Init] writes a home, [LoadConfig] reads its settings, [New]
// opens it, with an application of your own if you like, and [Node.Run] takes
// part in the chain.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync/atomic"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"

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
	rpc      *rpc.Server // nil if it is off
	engine   *consensus.Engine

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
	// once. Nothing follows the engine, since only running it releases it.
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
	return n, nil
}

func (n *Node) openHome() error {
	unlock, err := n.dir.Lock()
	if err != nil {
		return err
	}
	n.closers = append(n.closers, unlock)
	if n.genesis, _, err = home.ReadGenesis(n.dir.Genesis()); err != nil {
		return err
	}
	return ensureSignState(n.dir)
}

func (n *Node) openSigner() error {
	if !home.Exists(n.dir.ValidatorKey()) {
		n.log.Warn("this node will not vote, since it has no validator key", "missing", n.dir.ValidatorKey())
		return nil
	}
	key, err := home.ReadKey(n.dir.ValidatorKey())
	if err != nil {
		return err
	}
	n.signer, err = signer.Open(vfs.Default, n.dir.SignState(), key, n.genesis.ChainID)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w (`rowcast init` in a scratch home makes a fresh one to copy)", err)
	}
	if err != nil {
		return err
	}
	n.closers = append(n.closers, n.signer.Close)
	return nil
}

func (n *Node) openStore() (err error) {
	if n.store, err = datastore.Open(n.dir.Store(), datastore.Options{Logger: n.log}); err != nil {
		return err
	}
	n.closers = append(n.closers, n.store.Close)
	return nil
}

func (n *Node) openExecutor(ctx context.Context) (err error) {
	if n.app, err = openApp(ctx, n.cfg.App, n.embedded, n.store); err != nil {
		return err
	}
	n.pool = mempool.New(n.cfg.Mempool.internal(), n.app.Mempool, n.log)
	n.executor = executor.New(executor.Options{
		App: n.app, Store: n.store, Genesis: n.genesis, Mempool: n.pool,
		AppSharesStore: n.embedded == nil, OnCommit: n.onCommit, Logger: n.log,
	})
	return nil
}

func (n *Node) openHost() error {
	cfg, err := n.hostConfig()
	if err != nil {
		return err
	}
	n.host, err = host.New(cfg)
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%w; stop what is running there, or choose another port", err)
	}
	if err != nil {
		return err
	}
	n.closers = append(n.closers, n.host.Close)
	n.gossip, err = mempool.NewGossip(n.pool, n.host, n.log)
	return err
}

func (n *Node) hostConfig() (host.Config, error) {
	key, err := n.dir.EnsureNodeKey()
	if err != nil {
		return host.Config{}, err
	}
	identity, keyErr := home.Identity(key)
	listen, listenErr := parseListenAddrs(n.cfg.P2P.Listen)
	bootstrap, bootstrapErr := parsePeers(n.cfg.P2P.Bootstrap)
	persistent, persistentErr := parsePeers(n.cfg.P2P.Persistent)
	return host.Config{
		Key: identity, ChainID: n.genesis.ChainID,
		Listen: listen, Bootstrap: bootstrap, Persistent: persistent,
		TargetPeers: n.cfg.P2P.TargetPeers, DisableDHT: !n.cfg.P2P.DHT,
		MaxMessageSize: n.cfg.Mempool.internal().MaxMessageSize(), Logger: n.log,
	}, errors.Join(keyErr, listenErr, bootstrapErr, persistentErr)
}

func (n *Node) openRPC() (err error) {
	if n.cfg.RPC.Listen == "" {
		return nil
	}
	backend := rpc.Backend{
		Store: n.store, Executor: n.executor, Mempool: n.pool, App: n.app.Query, Host: n.host.Libp2p(),
		Moniker:    n.cfg.Moniker,
		CatchingUp: func() bool { return n.engine.Status().Behind },
	}
	if n.signer != nil {
		backend.ValidatorKey = new(n.signer.PubKey())
	}
	if n.rpc, err = rpc.New(n.cfg.RPC.internal(), backend, n.log); err != nil {
		return err
	}
	n.closers = append(n.closers, n.rpc.Close)
	return nil
}

func (n *Node) publishAddrs() (err error) {
	if n.addrs, err = dialable(n.host.ID(), n.host.Libp2p().Network().ListenAddresses()); err != nil {
		return err
	}
	withdraw, err := n.dir.PublishAddrs(n.addrs)
	if err != nil {
		return err
	}
	n.closers = append(n.closers, withdraw)
	return nil
}

func (n *Node) openEngine(ctx context.Context) error {
	state, err := n.executor.Handshake(ctx)
	if err != nil {
		return err
	}
	n.pool.SetState(state)
	options := consensus.Options{
		Timeouts: n.cfg.Consensus.timeouts(), Host: n.host, GenesisHash: n.genesis.Hash(), State: state,
		Store: n.store, Codec: rowset.NewCodec(), Verifier: chain.NewVerifier(state.ChainID),
		Executor: n.executor, FS: vfs.Default, LogDir: n.dir.Log(), Logger: n.log,
	}
	if n.signer != nil { // a nil pointer would make an interface that is not nil
		options.Signer = n.signer
	}
	n.engine, err = consensus.New(options)
	return err
}

package node

import (
	"context"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/api/index"
	"github.com/rowcast/rowcast/internal/api/rpc"
	"github.com/rowcast/rowcast/internal/app/builtin"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/app/pruner"
	"github.com/rowcast/rowcast/internal/app/remote"
	"github.com/rowcast/rowcast/internal/evidence"
	"github.com/rowcast/rowcast/internal/mempool"
	"github.com/rowcast/rowcast/node/internal/parts"
)

// application is the ABCI application, wherever it runs.
type application struct {
	executor.Conns
	isBuiltIn bool        // and so keeps its state in the store
	remote    *remote.App // nil unless it is another process
}

// openApp takes the embedded application if there is one, and else the one that the settings name.
func openApp(ctx context.Context, b *base, store *datastore.Store, embedded abci.Application) (application, error) {
	b.parts.Opening("the application")
	app, kind := application{isBuiltIn: embedded == nil && builtin.Has(b.cfg.App)}, builtin.External
	if app.isBuiltIn {
		kind = b.cfg.App
	}
	if err := builtin.Bind(ctx, store, kind); err != nil {
		return app, err
	}
	switch {
	case embedded != nil:
		app.Conns = executor.Local(embedded)
	case app.isBuiltIn:
		own, err := builtin.New(kind, store)
		if err != nil {
			return app, err
		}
		app.Conns = executor.Concurrent(own)
	default:
		conn, err := dialApp(ctx, b)
		if err != nil {
			return app, err
		}
		app.Conns, app.remote = conn.Conns, conn
		b.parts.Defer("the connection to the application", conn.Close)
	}
	b.parts.Suspect(func() string {
		if call, _ := app.Unanswered(); call != "" {
			return "the application has not returned from " + call
		}
		return ""
	})
	return app, nil
}

func dialApp(ctx context.Context, b *base) (*remote.App, error) {
	if b.cfg.RPC.Listen != "" {
		defer rpc.Excuse(b.cfg.RPC.internal(), fmt.Errorf("the node is starting, and waiting for the application at %s", b.cfg.App))()
	}
	return remote.Dial(ctx, b.cfg.App, b.log)
}

// execution is what turns transactions into blocks, and blocks into state.
type execution struct {
	app      application
	pool     *mempool.Pool
	evidence *evidence.Pool
	verifier *chain.Verifier // shared, so that a signature is checked once
	executor *executor.Executor
	commits  feed[executor.Committed] // leaves out the blocks that the handshake replays
}

func openExecution(b *base, d *data, app application) (x *execution, err error) {
	b.parts.Opening("the executor")
	x = &execution{app: app, verifier: chain.NewVerifier(d.genesis.ChainID)}
	x.pool = mempool.New(b.cfg.Mempool.internal(), app.Mempool, b.log)
	b.parts.Go(parts.Pools, "the mempool", x.runMempool(b))
	if app.remote != nil {
		b.parts.Go(parts.Storage, "the connection to the application", x.runConnection(b))
	}
	if x.evidence, err = evidence.NewPool(d.store, x.verifier, b.log); err != nil {
		return nil, err
	}
	x.executor = executor.New(executor.Options{
		App: app.Conns, Store: d.store, Genesis: d.genesis.Genesis, GenesisHash: d.genesis.Hash(),
		Mempool: x.pool, Evidence: x.evidence, Verifier: x.verifier,
		AppSharesStore: app.isBuiltIn, StaysUp: b.cfg.StayUpOnAppFailure, OnCommit: x.commits.publish, Logger: b.log,
	})
	return x, nil
}

// handshake brings the application up to the last stored block. Whatever depends
// on that takes the state that it returns.
func handshake(ctx context.Context, b *base, x *execution) (chain.State, error) {
	b.parts.Opening("the chain in the application")
	if err := ctx.Err(); err != nil {
		return chain.State{}, err
	}
	return x.executor.Handshake(ctx)
}

// archive follows the executed blocks: it indexes the new, and prunes the old.
type archive struct {
	index *index.Index // nil if it is off
}

func openArchive(b *base, store *datastore.Store, commits *feed[executor.Committed]) (a archive, err error) {
	b.parts.Opening("the index and the pruner")
	options := pruner.Options{Store: store, KeepBlocks: b.cfg.Storage.KeepBlocks, Logger: b.log}
	if b.cfg.Storage.Index {
		if a.index, err = index.Open(store); err != nil {
			return a, err
		}
		options.Before = a.index.Prune
		commits.listen(a.index.OnCommit) // before the pruner hears of the block
		b.parts.Go(parts.Storage, "the index", a.index.Run)
	}
	p, err := pruner.New(options)
	if err != nil {
		return a, err
	}
	commits.listen(p.OnCommit)
	b.parts.Go(parts.Storage, "the pruner", p.Run)
	return a, nil
}

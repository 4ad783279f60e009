package node

import (
	"context"

	"github.com/rowcast/rowcast/internal/executor"
	"github.com/rowcast/rowcast/internal/mempool"
)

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

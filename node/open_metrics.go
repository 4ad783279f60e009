package node

import (
	"context"
	"net/http"

	"github.com/rowcast/rowcast/internal/executor"
	"github.com/rowcast/rowcast/internal/metrics"
)

func (n *Node) openMetrics(context.Context) error {
	m := metrics.New(n.snapshot)
	n.commits.listen(func(c executor.Committed) { m.OnCommit(c.Commit) })
	n.backend.Handlers = map[string]http.Handler{"/metrics": m.Handler()}
	if n.cfg.RPC.Pprof {
		n.backend.Handlers[metrics.ProfilePath] = metrics.Profiles()
	}
	return nil
}

func (n *Node) snapshot() metrics.Snapshot {
	return metrics.Snapshot{
		State: n.executor.State(), Consensus: n.engine.Status(), Sync: n.syncer.Progress(), Traffic: n.host.Traffic(),
		Txs: n.txs.Load(), BlockBytes: n.blockBytes.Load(), PendingTxs: n.pool.Len(), PendingBytes: n.pool.Bytes(),
		StoreBase: n.store.Base(), Stored: n.store.DiskBytes(),
	}
}

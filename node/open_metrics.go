package node

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"

	"github.com/rowcast/rowcast/internal/api/metrics"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

func (n *Node) openMetrics(context.Context) error {
	n.metrics = metrics.New(n.snapshot)
	n.commits.listen(func(c executor.Committed) { n.metrics.OnCommit(c.Commit) })
	n.backend.Handlers = map[string]http.Handler{metrics.Path: n.metrics.Handler()}
	if n.cfg.RPC.Pprof {
		n.backend.Handlers[metrics.ProfilePath] = metrics.Profiles()
	}
	if n.cfg.RPC.MetricsListen == "" {
		return nil
	}
	listener, err := net.Listen("tcp", strings.TrimPrefix(n.cfg.RPC.MetricsListen, "tcp://"))
	if err != nil {
		return fmt.Errorf("rpc.metrics_listen: %w", err)
	}
	n.runSelfClosing("the metrics", func(ctx context.Context) error { return n.metrics.Serve(ctx, listener) })
	return nil
}

func (n *Node) snapshot() metrics.Snapshot {
	silence := n.silence()
	return metrics.Snapshot{
		NotSigning: silence.Reason != "", KeyElsewhere: silence.standing.Doubt == signing.Elsewhere,
		State: n.executor.State(), Consensus: n.engine.Status(), Sync: n.syncer.Progress(), Traffic: n.host.Traffic(),
		Txs: n.txs.Load(), BlockBytes: n.blockBytes.Load(), PendingTxs: n.pool.Len(), PendingBytes: n.pool.Bytes(),
		StoreBase: n.store.Base(), Stored: n.store.DiskBytes(),
	}
}

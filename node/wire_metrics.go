package node

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/api/metrics"
	"github.com/rowcast/rowcast/internal/app/executor"
)

// openMetrics comes before the first call to the application, and the first transaction.
func openMetrics(b *base, d *data, x *execution) *metrics.Metrics {
	registry := metrics.New(d.genesis.ChainID, b.cfg.RPC.MetricsNamespace)
	x.app.OnCall(registry.OnCall)
	x.pool.OnAdmit(registry.OnAdmit)
	return registry
}

func showMetrics(v *view, registry *metrics.Metrics, state chain.State) {
	var last *datastore.Meta
	if meta, err := v.store.Meta(state.LastHeight); err == nil {
		last = &meta
	}
	registry.Show(state, last, v.snapshot)
	v.commits.listen(func(c executor.Committed) { registry.OnCommit(c, v.lastBlockBytes, v.syncer.Progress().Active) })
	v.events.listen(registry.OnEvent)
}

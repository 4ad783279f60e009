package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/rowcast/rowcast/internal/app/executor"
)

// cometBlocks follows the executed blocks.
type cometBlocks struct {
	interval                       prometheus.Histogram
	txs, size                      *prometheus.GaugeVec
	validatorUpdates, paramUpdates prometheus.Counter

	syncedTxs, syncedSize, syncedHeight, syncedTotal *prometheus.GaugeVec

	lastTime time.Time // zero before the first block
}

func newCometBlocks(f families) *cometBlocks {
	return &cometBlocks{
		interval: f.histogram("consensus_block_interval_seconds", "Time from one block's timestamp to the next's.", prometheus.DefBuckets),
		txs:      f.gauges("consensus_num_txs", "Transactions in the last block."),
		size:     f.gauges("consensus_block_size_bytes", "Bytes of the last block's transactions and head."),

		validatorUpdates: f.counter("state_validator_set_updates", "Blocks at which the application updated the validators."),
		paramUpdates:     f.counter("state_consensus_param_updates", "Blocks at which the application gave consensus parameters."),

		syncedTxs:    f.gauges("blocksync_num_txs", "Transactions in the last synced block."),
		syncedSize:   f.gauges("blocksync_block_size_bytes", "Bytes of the last synced block's transactions and head."),
		syncedHeight: f.gauges("blocksync_latest_block_height", "The last synced block."),
		syncedTotal:  f.gauges("blocksync_total_txs", "Transactions in synced blocks."),
	}
}

func (b *cometBlocks) setLast(at time.Time, txs int, size int64) {
	b.lastTime = at
	b.txs.WithLabelValues().Set(float64(txs))
	b.size.WithLabelValues().Set(float64(size))
}

func (b *cometBlocks) onCommit(c executor.Committed, size int64, isSynced bool) {
	header, txs := &c.Block.Header, len(c.Block.Txs)
	if !b.lastTime.IsZero() {
		b.interval.Observe(header.Time.Sub(b.lastTime).Seconds())
	}
	b.setLast(header.Time, txs, size)
	if len(c.Results.ValidatorUpdates) > 0 {
		b.validatorUpdates.Inc()
	}
	if c.Results.ConsensusParamUpdates != nil {
		b.paramUpdates.Inc()
	}
	if isSynced {
		b.syncedTxs.WithLabelValues().Set(float64(txs))
		b.syncedSize.WithLabelValues().Set(float64(size))
		b.syncedHeight.WithLabelValues().Set(float64(header.Height))
		b.syncedTotal.WithLabelValues().Add(float64(txs))
	}
}

package node

import (
	"github.com/rowcast/rowcast/internal/mempool"
)

// MempoolConfig is the [mempool] section.
type MempoolConfig struct {
	MaxTxs     int
	MaxBytes   int64
	MaxTxBytes int
	CacheSize  int
	Recheck    bool
	Broadcast  bool
}

func defaultMempool() MempoolConfig {
	pool := mempool.DefaultConfig()
	return MempoolConfig{
		MaxTxs:     pool.MaxTxs,
		MaxBytes:   pool.MaxBytes,
		MaxTxBytes: pool.MaxTxBytes,
		CacheSize:  pool.CacheSize,
		Recheck:    pool.Recheck,
		Broadcast:  true,
	}
}

func (c *MempoolConfig) settings() []setting {
	return []setting{
		{"mempool.max_txs", "The most transactions that may wait for a block.",
			integer(&c.MaxTxs, 1)},
		{"mempool.max_bytes", "Their largest total size.",
			integer(&c.MaxBytes, 1)},
		{"mempool.max_tx_bytes", "The largest transaction. Give every node of a chain the same value.",
			integer(&c.MaxTxBytes, 1)},
		{"mempool.cache_size", "How many past transactions to remember, so as to refuse them if sent again.",
			integer(&c.CacheSize, 0)},
		{"mempool.recheck", "Whether the application checks waiting transactions again after each block.",
			boolean(&c.Recheck)},
		{"mempool.broadcast", "Whether to exchange waiting transactions with peers. If not, this node's get into a block only when it proposes.",
			boolean(&c.Broadcast)},
	}
}

func (c *MempoolConfig) internal() mempool.Config {
	cfg := mempool.DefaultConfig()
	cfg.MaxTxs, cfg.MaxBytes, cfg.MaxTxBytes, cfg.CacheSize, cfg.Recheck = c.MaxTxs, c.MaxBytes, c.MaxTxBytes, c.CacheSize, c.Recheck
	return cfg
}

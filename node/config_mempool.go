package node

import (
	"github.com/rowcast/rowcast/internal/home/settings"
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

func (c *MempoolConfig) table() settings.Table {
	return settings.Table{
		settings.Key("mempool.max_txs", "The most transactions that may wait for a block.",
			settings.Integer(&c.MaxTxs, 1)),
		settings.Key("mempool.max_bytes", "Their largest total size.",
			settings.Integer(&c.MaxBytes, 1)),
		settings.Key("mempool.max_tx_bytes", "The largest transaction. Give every node of a chain the same value.",
			settings.Integer(&c.MaxTxBytes, 1)),
		settings.Key("mempool.cache_size", "How many past transactions to remember, so as to refuse them if sent again.",
			settings.Integer(&c.CacheSize, 0)),
		settings.Key("mempool.recheck", "Whether the application checks waiting transactions again after each block.",
			settings.Bool(&c.Recheck)),
		settings.Key("mempool.broadcast", "Whether to exchange waiting transactions with peers. If not, this node's get into a block only when it proposes.",
			settings.Bool(&c.Broadcast)),
	}
}

func (c *MempoolConfig) internal() mempool.Config {
	cfg := mempool.DefaultConfig()
	cfg.MaxTxs, cfg.MaxBytes, cfg.MaxTxBytes, cfg.CacheSize, cfg.Recheck = c.MaxTxs, c.MaxBytes, c.MaxTxBytes, c.CacheSize, c.Recheck
	return cfg
}

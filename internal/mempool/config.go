package mempool

import "fmt"

// Config bounds a pool.
type Config struct {
	MaxTxs     int   // pending transactions
	MaxBytes   int64 // their lengths together
	MaxTxBytes int   // the length of one
	CacheSize  int   // committed transactions remembered in order to refuse them; may be 0
	Recheck    bool  // whether the application checks pending transactions again after each block
}

// DefaultConfig returns the settings of a new node.
func DefaultConfig() Config {
	return Config{MaxTxs: 200_000, MaxBytes: 256 << 20, MaxTxBytes: 2 << 20, CacheSize: 200_000, Recheck: true}
}

// Validate checks that a pool with these settings can hold a transaction.
func (c Config) Validate() error {
	switch {
	case c.MaxTxs < 1:
		return fmt.Errorf("max_txs is %d, want 1 or more", c.MaxTxs)
	case c.MaxTxBytes < 1:
		return fmt.Errorf("max_tx_bytes is %d, want 1 or more", c.MaxTxBytes)
	case c.MaxBytes < int64(c.MaxTxBytes):
		return fmt.Errorf("max_bytes is %d, want at least mempool.max_tx_bytes, which is %d", c.MaxBytes, c.MaxTxBytes)
	case c.CacheSize < 0:
		return fmt.Errorf("cache_size is %d, want 0 or more", c.CacheSize)
	}
	return nil
}

// MaxMessageSize returns the size of topic message that the host must allow.
func (c Config) MaxMessageSize() int { return c.MaxTxBytes }

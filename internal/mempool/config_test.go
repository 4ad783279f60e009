package mempool

import (
	"strings"
	"testing"
)

func TestConfigErrorsNameTheSetting(t *testing.T) {
	must(t, DefaultConfig().Validate())
	for name, change := range map[string]func(*Config){
		"max_txs":      func(c *Config) { c.MaxTxs = 0 },
		"max_tx_bytes": func(c *Config) { c.MaxTxBytes = 0 },
		"max_bytes":    func(c *Config) { c.MaxBytes = int64(c.MaxTxBytes) - 1 },
		"cache_size":   func(c *Config) { c.CacheSize = -1 },
	} {
		cfg := DefaultConfig()
		change(&cfg)
		if err := cfg.Validate(); err == nil || !strings.HasPrefix(err.Error(), name+" is") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

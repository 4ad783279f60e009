package node

import (
	"github.com/rowcast/rowcast/blocksync"
	"github.com/rowcast/rowcast/internal/home/settings"
)

// minServeRate catches a rate that was meant in megabytes.
const minServeRate = 64 << 10

// BlocksyncConfig is the [blocksync] section.
type BlocksyncConfig struct {
	ServeRate int // bytes a second, for each peer
}

func defaultBlocksync() BlocksyncConfig {
	return BlocksyncConfig{ServeRate: blocksync.DefaultServeRate}
}

func (c *BlocksyncConfig) table() settings.Table {
	return settings.Table{
		settings.Key("blocksync.serve_rate", "The most bytes a second to send to each peer that is catching up.",
			settings.Integer(&c.ServeRate, minServeRate)),
	}
}

package node

import "github.com/rowcast/rowcast/internal/home/settings"

// StorageConfig is the [storage] section.
type StorageConfig struct {
	Index      bool
	KeepBlocks int64 // 0 leaves pruning to the application
}

func defaultStorage() StorageConfig { return StorageConfig{Index: true} }

func (c *StorageConfig) table() settings.Table {
	return settings.Table{
		settings.Key("storage.index", "Whether to index transactions and events, for tx, tx_search and block_search.\nTurned on later, the index catches up with the stored blocks.",
			settings.Bool(&c.Index)),
		settings.Key("storage.keep_blocks", "How many of the latest blocks to keep, with their results and index entries. An\napplication that names a retain height can keep more. With 0, only it prunes.",
			settings.Integer(&c.KeepBlocks, 0)),
	}
}

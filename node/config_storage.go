package node

// StorageConfig is the [storage] section.
type StorageConfig struct {
	Index      bool
	KeepBlocks int64 // 0 leaves pruning to the application
}

func defaultStorage() StorageConfig { return StorageConfig{Index: true} }

func (c *StorageConfig) settings() []setting {
	return []setting{
		{"storage.index", "Whether to index transactions and events, for tx, tx_search and block_search.\nTurned on later, the index catches up with the stored blocks.",
			boolean(&c.Index)},
		{"storage.keep_blocks", "How many of the latest blocks to keep, with their results and index entries. An\napplication that names a retain height can keep more. With 0, only it prunes.",
			integer(&c.KeepBlocks, 0)},
	}
}

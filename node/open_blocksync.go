package node

import (
	"context"

	"github.com/rowcast/rowcast/blocksync"
)

func (n *Node) openSyncer(context.Context) error {
	n.syncer = blocksync.New(blocksync.Options{
		Host: n.host, GenesisHash: n.genesis.Hash(), Store: n.store, Codec: n.codec, Verifier: n.verifier,
		Executor: n.executor, Consensus: n.engine, ServeRate: n.cfg.Blocksync.ServeRate, Logger: n.log,
	})
	n.runSelfClosing("blocksync", n.syncer.Run)
	return nil
}

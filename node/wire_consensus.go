package node

import (
	"context"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/rowset"
)

func (n *Node) openEngine(context.Context) (err error) {
	n.codec = rowset.NewCodec(rowset.WithFormat(n.genesis.Params.Format))
	options := consensus.Options{
		Timeouts: n.cfg.Consensus.timeouts(), Host: n.host, GenesisHash: n.genesis.Hash(), State: n.executor.State(),
		Store: n.store, Codec: n.codec, Verifier: n.verifier,
		Executor: n.executor, FS: n.files, LogDir: n.dir.Log(), OnEvent: n.events.publish, Logger: n.log,
	}
	if n.cfg.Consensus.Hints {
		options.Mempool = n.pool
	}
	if !n.cfg.Consensus.EmptyBlocks {
		options.AwaitTxs = n.pool.AwaitTxs
	}
	if n.signer != nil { // a nil pointer would make an interface that is not nil
		options.Signer = n.signer
	}
	if n.engine, err = consensus.New(options); err != nil {
		return err
	}
	n.runSelfClosing("consensus", n.engine.Run)
	return nil
}

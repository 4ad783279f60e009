package node

import (
	"github.com/rowcast/rowcast/blocksync"
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/node/internal/parts"
	"github.com/rowcast/rowcast/rowset"
)

// deciders are the two ways to a block: consensus at the tip, and blocksync behind it.
type deciders struct {
	codec  *rowset.Codec // shared by both
	engine *consensus.Engine
	syncer *blocksync.Syncer
	events feed[consensus.Event]
}

func openDeciders(b *base, d *data, x *execution, h *host.Host, state chain.State) (c *deciders, err error) {
	b.parts.Opening("consensus")
	c = &deciders{codec: rowset.NewCodec(rowset.WithFormat(d.genesis.Params.Format))}
	options := consensus.Options{
		Timeouts: b.cfg.Consensus.timeouts(), Host: h, GenesisHash: d.genesis.Hash(), State: state,
		Store: d.store, Codec: c.codec, Verifier: x.verifier,
		Executor: x.executor, FS: b.files, LogDir: b.dir.Log(), OnEvent: c.events.publish, Logger: b.log,
	}
	if b.cfg.Consensus.Hints {
		options.Mempool = x.pool
	}
	if !b.cfg.Consensus.EmptyBlocks {
		options.AwaitTxs = x.pool.AwaitTxs
	}
	if d.signer != nil { // a nil pointer would make an interface that is not nil
		options.Signer = d.signer
	}
	if c.engine, err = consensus.New(options); err != nil {
		return nil, err
	}
	b.parts.GoSelfClosing(parts.Deciders, "consensus", c.engine.Run)

	c.syncer = blocksync.New(blocksync.Options{
		Host: h, GenesisHash: d.genesis.Hash(), Store: d.store, Codec: c.codec, Verifier: x.verifier,
		Executor: x.executor, Consensus: c.engine, ServeRate: b.cfg.Blocksync.ServeRate, Logger: b.log,
	})
	b.parts.GoSelfClosing(parts.Deciders, "blocksync", c.syncer.Run)
	return c, nil
}

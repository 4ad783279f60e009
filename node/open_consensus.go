package node

import (
	"context"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/rowset"
)

func (n *Node) openEngine(ctx context.Context) error {
	state, err := n.executor.Handshake(ctx)
	if err != nil {
		return err
	}
	n.pool.SetState(state)
	n.codec, n.verifier = rowset.NewCodec(), chain.NewVerifier(state.ChainID)
	options := consensus.Options{
		Timeouts: n.cfg.Consensus.timeouts(), Host: n.host, GenesisHash: n.genesis.Hash(), State: state,
		Store: n.store, Codec: n.codec, Verifier: n.verifier,
		Executor: n.executor, FS: vfs.Default, LogDir: n.dir.Log(), Logger: n.log,
	}
	if n.signer != nil { // a nil pointer would make an interface that is not nil
		options.Signer = n.signer
	}
	n.engine, err = consensus.New(options)
	return err
}

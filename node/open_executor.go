package node

import (
	"context"

	"github.com/rowcast/rowcast/internal/app/executor"
)

func (n *Node) openExecutor(context.Context) error {
	n.executor = executor.New(executor.Options{
		App: n.app, Store: n.store, Genesis: n.genesis.Genesis, GenesisHash: n.genesis.Hash(),
		Mempool: n.pool, Evidence: n.evidence, Verifier: n.verifier,
		AppSharesStore: n.appKind() != externalApp, OnCommit: n.commits.publish, Logger: n.log,
	})
	n.commits.listen(n.countBlock)
	return nil
}

// handshake brings the application up to the last stored block. Only the steps
// after it may read the executor's state.
func (n *Node) handshake(ctx context.Context) error {
	state, err := n.executor.Handshake(ctx)
	if err != nil {
		return err
	}
	n.pool.SetState(state)
	n.watchState(state)
	return nil
}

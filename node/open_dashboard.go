package node

import (
	"context"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/api/dashboard"
	"github.com/rowcast/rowcast/internal/app/executor"
)

func (n *Node) openDashboard(context.Context) error {
	if n.cfg.RPC.Listen == "" {
		return nil
	}
	page := dashboard.New(dashboard.Node{
		Moniker: n.cfg.Moniker, Genesis: n.genesis.Genesis, RoundState: n.roundState, CatchingUp: n.isCatchingUp, Stalled: n.whyStalled,
		Block: n.store.Block, PendingTxs: n.pool.Len, Received: func() int64 { return n.host.Traffic().In },
	})
	n.commits.listen(func(c executor.Committed) { page.OnCommit(c.Block) })
	n.backend.Handlers[dashboard.Path] = page.Handler()
	return nil
}

// These two may be handed out early: the engine and the syncer open before any request is served.
func (n *Node) roundState(ctx context.Context) (consensus.RoundState, error) {
	return n.engine.RoundState(ctx)
}

func (n *Node) isCatchingUp() bool { return catchingUp(n.syncer.Progress(), n.engine.Status()) }

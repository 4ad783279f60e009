package node

import (
	"github.com/rowcast/rowcast/internal/rpc"
)

func (n *Node) openRPC() (err error) {
	if n.cfg.RPC.Listen == "" {
		return nil
	}
	backend := rpc.Backend{
		Store: n.store, Executor: n.executor, Mempool: n.pool, App: n.app.Query, Host: n.host.Libp2p(),
		Moniker:    n.cfg.Moniker,
		CatchingUp: func() bool { return catchingUp(n.syncer.Progress(), n.engine.Status()) },
	}
	if n.signer != nil {
		backend.ValidatorKey = new(n.signer.PubKey())
	}
	if n.rpc, err = rpc.New(n.cfg.RPC.internal(), backend, n.log); err != nil {
		return err
	}
	n.closers = append(n.closers, n.rpc.Close)
	return nil
}

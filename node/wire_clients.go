package node

import (
	"context"

	"github.com/rowcast/rowcast/internal/api/nodeinfo"
	"github.com/rowcast/rowcast/internal/api/rpc"
)

func (n *Node) openRPC(context.Context) (err error) {
	if n.cfg.RPC.Listen == "" {
		n.describeSelf("")
		return nil
	}
	b := n.backend
	b.Store, b.Executor, b.Mempool, b.App, b.Host = n.store, n.executor, n.pool, n.app.Query, n.host.Libp2p()
	b.Moniker, b.Genesis, b.Peers = n.cfg.Moniker, n.genesis.Genesis, nodeinfo.NewDirectory(n.host)
	b.CatchingUp, b.Stalled, b.RoundState = n.isCatchingUp, n.whyStalled, n.roundState
	if n.signer != nil {
		b.ValidatorKey = new(n.signer.PubKey())
	}
	if n.rpc, err = rpc.New(n.cfg.RPC.internal(), b, n.log); err != nil {
		return err
	}
	n.describeSelf(n.rpc.Addr())
	n.commits.listen(n.rpc.OnCommit)
	n.events.listen(n.rpc.OnEvent)
	n.addRunner("the RPC", n.rpc.Run)
	n.addCloser("the RPC", n.rpc.Close)
	return nil
}

func (n *Node) describeSelf(rpcAddr string) {
	nodeinfo.Serve(n.host, func() nodeinfo.Info {
		return nodeinfo.Info{Moniker: n.cfg.Moniker, ListenAddr: nodeinfo.BestAddr(n.host.Addrs()), RPCAddr: rpcAddr, TxIndex: n.cfg.Storage.Index}
	})
}

package node

import (
	"context"

	"github.com/rowcast/rowcast/internal/mempool"
)

func (n *Node) openMempool(context.Context) error {
	n.pool = mempool.New(n.cfg.Mempool.internal(), n.app.Mempool, n.log)
	return nil
}

func (n *Node) openTxGossip(context.Context) error {
	if n.cfg.Mempool.Broadcast {
		n.addRunner("the gossip of transactions", mempool.NewGossip(n.pool, n.host, n.genesis.Hash(), n.log).Run)
	}
	return nil
}

// openTxTopic comes after the handshake: its messages go straight to the application.
// The pool runs from here so that it stops before the RPC and the host, whose callers
// it frees from an application that hangs in CheckTx.
func (n *Node) openTxTopic(context.Context) error {
	n.addRunner("the mempool", n.pool.Run)
	return mempool.JoinTopic(n.pool, n.host)
}

package node

import (
	"context"

	"github.com/rowcast/rowcast/internal/mempool"
)

func (n *Node) openMempool(context.Context) error {
	n.pool = mempool.New(n.cfg.Mempool.internal(), n.app.Mempool, n.log)
	n.runners = append(n.runners, n.pool.Run)
	return nil
}

func (n *Node) openTxGossip(context.Context) error {
	gossip, err := mempool.NewGossip(n.pool, n.host, n.log)
	if err != nil {
		return err
	}
	n.runners = append(n.runners, gossip.Run)
	return nil
}

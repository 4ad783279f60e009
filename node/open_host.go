package node

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/mempool"
)

func (n *Node) openHost() error {
	cfg, err := n.cfg.P2P.internal(n.dir)
	if err != nil {
		return err
	}
	cfg.ChainID, cfg.MaxMessageSize, cfg.Logger = n.genesis.ChainID, n.cfg.Mempool.internal().MaxMessageSize(), n.log
	n.host, err = host.New(cfg)
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%w; stop what is running there, or choose another port", err)
	}
	if err != nil {
		return err
	}
	n.closers = append(n.closers, n.host.Close)
	n.gossip, err = mempool.NewGossip(n.pool, n.host, n.log)
	return err
}

func (n *Node) publishAddrs() (err error) {
	if n.addrs, err = dialable(n.host.ID(), n.host.Libp2p().Network().ListenAddresses()); err != nil {
		return err
	}
	withdraw, err := n.dir.PublishAddrs(n.addrs)
	if err != nil {
		return err
	}
	n.closers = append(n.closers, withdraw)
	return nil
}

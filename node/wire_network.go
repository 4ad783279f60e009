package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/light/shares"
)

func (n *Node) openHost(context.Context) error {
	cfg, err := n.cfg.P2P.internal(n.dir)
	if err != nil {
		return err
	}
	cfg.Metrics, cfg.IsVoting = n.metrics.Registry, func() bool { return n.silence().power > 0 }
	// GossipSub has one limit, so it is the largest of the topics'. Each also checks its own.
	cfg.ChainID, cfg.MaxMessageSize = n.genesis.ChainID, max(n.cfg.Mempool.internal().MaxMessageSize(), shares.MaxHeaderBytes)
	if err := n.listen(cfg); err != nil {
		return err
	}
	n.addRunner("the host", n.host.Run)
	return nil
}

func (n *Node) listen(cfg host.Config) (err error) {
	cfg.Logger, cfg.WaitForRun = n.log, true
	if n.rewire != nil {
		n.rewire(&cfg)
	}
	n.host, err = host.New(cfg)
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%w; stop what is running there, or choose another port", err)
	}
	if err != nil {
		return err
	}
	n.addCloser("the host", n.host.Close)
	return nil
}

// bound leaves out the address that stands for relays.
func (n *Node) bound() []multiaddr.Multiaddr {
	return slices.DeleteFunc(n.host.Libp2p().Network().ListenAddresses(), func(addr multiaddr.Multiaddr) bool { return !isDialable(addr) })
}

func (n *Node) publishAddrs(context.Context) (err error) {
	if len(n.cfg.P2P.Announce) > 0 {
		n.addrs, err = announced(n.host.ID(), n.cfg.P2P.Announce)
	} else {
		n.addrs, err = dialable(n.host.ID(), n.bound())
	}
	if err == nil {
		n.addrs, err = withCertHashes(n.dir, n.addrs)
	}
	if err != nil {
		return err
	}
	withdraw, err := n.dir.PublishAddrs(n.addrs)
	if err != nil {
		return err
	}
	n.addCloser("the file of addresses", withdraw)
	return nil
}

func (n *Node) logAddrs() {
	message := "listening"
	if len(n.cfg.P2P.Announce) > 0 {
		for _, addr := range n.bound() {
			n.log.Info(message, "address", addr)
		}
		message = "announcing"
	}
	for _, addr := range n.addrs {
		n.log.Info(message, "address", addr)
	}
}

package node

import (
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/api/metrics"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/evidence"
	"github.com/rowcast/rowcast/internal/home/addrs"
	"github.com/rowcast/rowcast/internal/light/shares"
	"github.com/rowcast/rowcast/internal/mempool"
	"github.com/rowcast/rowcast/node/internal/parts"
	"github.com/rowcast/rowcast/node/internal/watch"
)

// endpoint is the node's place among its peers.
type endpoint struct {
	host  *host.Host
	addrs []string // to hand out
}

func openNetwork(b *base, d *data, x *execution, registry *metrics.Metrics) (*host.Host, error) {
	b.parts.Opening("the node key")
	cfg, err := b.cfg.P2P.internal(b.dir)
	if err != nil {
		return nil, err
	}
	cfg.Metrics, cfg.IsVoting = registry.Registry, func() bool { return watch.Judge(d.key, d.signer, x.executor.State).HasPower() }
	cfg.OnTraffic = registry.OnTraffic
	// GossipSub has one limit, so it is the largest of the topics'. Each also checks its own.
	cfg.ChainID, cfg.MaxMessageSize = d.genesis.ChainID, max(b.cfg.Mempool.internal().MaxMessageSize(), shares.MaxHeaderBytes)
	return openHost(b, cfg)
}

// openHost binds the ports. The host turns callers away until it runs.
func openHost(b *base, cfg host.Config) (*host.Host, error) {
	b.parts.Opening("the host")
	cfg.Logger, cfg.WaitForRun = b.log, true
	var err error
	if cfg.Known, err = addrs.ReadBook(b.dir); err != nil {
		b.log.Warn("ignoring CometBFT's address book", "err", err)
	}
	h, err := b.newHost(cfg)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%w; stop what is running there, or choose another port", err)
	}
	if err != nil {
		return nil, err
	}
	b.parts.Defer("the host", h.Close)
	b.parts.Go(parts.Network, "the host", h.Run)
	return h, nil
}

// publishAddrs tells other processes, such as `rowcast id`, where h can be dialled.
func publishAddrs(b *base, h *host.Host) (*endpoint, error) {
	b.parts.Opening("the file of addresses")
	shared, err := addrs.ToShare(b.dir, h.ID(), bound(h), b.cfg.P2P.Announce)
	if err != nil {
		return nil, err
	}
	withdraw, err := b.dir.PublishAddrs(shared)
	if err != nil {
		return nil, err
	}
	b.parts.Defer("the file of addresses", withdraw)
	return &endpoint{h, shared}, nil
}

// bound leaves out the address that stands for relays.
func bound(h *host.Host) []multiaddr.Multiaddr {
	return slices.DeleteFunc(h.Libp2p().Network().ListenAddresses(), func(addr multiaddr.Multiaddr) bool { return !addrs.IsDialable(addr) })
}

func logAddrs(b *base, n *endpoint) {
	message := "listening"
	if len(b.cfg.P2P.Announce) > 0 {
		for _, addr := range bound(n.host) {
			b.log.Info(message, "address", addr)
		}
		message = "announcing"
	}
	for _, addr := range n.addrs {
		b.log.Info(message, "address", addr)
	}
}

// joinGossip lets peers' transactions and evidence in, which the state is needed to judge.
func joinGossip(b *base, d *data, x *execution, h *host.Host, state chain.State) error {
	b.parts.Opening("the gossip of transactions and evidence")
	x.pool.SetState(state)
	if b.cfg.Mempool.Broadcast {
		b.parts.Go(parts.Network, "the gossip of transactions", mempool.NewGossip(x.pool, h, d.genesis.Hash(), b.log).Run)
	}
	if err := mempool.JoinTopic(x.pool, h); err != nil {
		return err
	}
	gossip, err := evidence.NewGossip(x.evidence, h)
	if err != nil {
		return err
	}
	b.parts.Go(parts.Pools, "the gossip of evidence", gossip.Run)
	return nil
}

// serveLightNodes announces headers, serves shares and hears of forks. It returns the source of proofs.
func serveLightNodes(b *base, d *data, x *execution, h *host.Host) (*shares.Source, error) {
	b.parts.Opening("the server of shares")
	announcer, err := shares.NewAnnouncer(h, b.log)
	if err != nil {
		return nil, err
	}
	x.commits.listen(func(c executor.Committed) { announcer.Announce(&c.Block.Header, c.Commit) })
	b.parts.Go(parts.Network, "the announcer of headers", announcer.Run)

	source := shares.NewSource(d.store, d.genesis.Params.Format)
	server := shares.Serve(h, source, b.log)
	server.TakeReports(x.evidence.Hear)
	b.parts.Defer("the server of shares", server.Close)
	return source, nil
}

// Package testnet makes networks of validators on one machine, runs them in this
// process, and puts load on them. They listen and dial only on loopback.
package testnet

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/rowcast/rowcast/node"
)

// Network is a set of nodes in this process. Each logs to node.log in its home,
// which becomes node.log.1 at 64 MiB.
type Network struct {
	nodes []*node.Node
	logs  []*logFile

	maxTxBytes int // the least of the nodes' limits
}

// New opens the network in o.Dir, first writing its homes if there are none.
// The caller must then call Run or Close.
func New(ctx context.Context, o Options) (*Network, error) {
	configs, err := o.configs()
	if err != nil {
		return nil, err
	}
	n := &Network{maxTxBytes: configs[0].Mempool.MaxTxBytes}
	for i, cfg := range configs {
		n.maxTxBytes = min(n.maxTxBytes, cfg.Mempool.MaxTxBytes)
		if i > 0 {
			cfg.P2P.Bootstrap = n.nodes[0].Addrs()
		}
		if err := n.add(ctx, cfg); err != nil {
			return nil, errors.Join(fmt.Errorf("node%d: %w", i, err), n.Close())
		}
	}
	return n, nil
}

func (n *Network) add(ctx context.Context, cfg node.Config) error {
	log, err := openLogFile(filepath.Join(cfg.Home, "node.log"), maxLogBytes)
	if err != nil {
		return err
	}
	n.logs = append(n.logs, log)
	logger := slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: cfg.LogLevel}))
	added, err := node.New(ctx, cfg, node.WithLogger(logger))
	if err != nil {
		return err
	}
	n.nodes = append(n.nodes, added)
	return nil
}

// Nodes returns the nodes, node0 first.
func (n *Network) Nodes() []*node.Node { return slices.Clone(n.nodes) }

// Run runs every node until ctx ends or one of them fails, and then closes all.
func (n *Network) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	for i, member := range n.nodes {
		group.Go(func() error {
			if err := member.Run(ctx); err != nil {
				return fmt.Errorf("node%d: %w", i, err)
			}
			return nil
		})
	}
	return errors.Join(group.Wait(), n.Close())
}

// Close releases a network that is not running.
func (n *Network) Close() error {
	var errs []error
	for _, member := range n.nodes {
		errs = append(errs, member.Close())
	}
	for _, log := range n.logs {
		errs = append(errs, log.Close())
	}
	n.logs = nil
	return errors.Join(errs...)
}

package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"

	"github.com/rowcast/rowcast/internal/api/rpc"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/dashboard"
	"github.com/rowcast/rowcast/internal/api/metrics"
	"github.com/rowcast/rowcast/internal/api/nodeinfo"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/light/shares"
	"github.com/rowcast/rowcast/node/internal/parts"
)

// clientPorts are bound, and their callers wait until the node runs. One that is off is nil.
type clientPorts struct{ rpcPort, ownRPC, metricsPort net.Listener }

func bindClientPorts(b *base, ownRPC net.Listener) (p clientPorts, err error) {
	b.parts.Opening("the ports for clients")
	if p.ownRPC = ownRPC; ownRPC != nil {
		b.parts.Defer("the program's RPC", closeIfOpen(ownRPC))
	}
	if addr := b.cfg.RPC.MetricsListen; addr != "" {
		if p.metricsPort, err = net.Listen("tcp", strings.TrimPrefix(addr, "tcp://")); err != nil {
			return p, fmt.Errorf("rpc.metrics_listen: %w", err)
		}
		b.parts.Defer("the metrics", closeIfOpen(p.metricsPort))
	}
	if addr := b.cfg.RPC.PprofListen; addr != "" {
		// The SDK gives every node the same port, so all but one on a machine go without.
		if port, err := net.Listen("tcp", strings.TrimPrefix(addr, "tcp://")); err != nil {
			b.log.Warn("not serving profiles", "setting", b.cfg.name("rpc.pprof_listen"), "err", err)
		} else {
			b.parts.Defer("the profiles", closeIfOpen(port))
			b.parts.Go(parts.Storage, "the profiles", func(ctx context.Context) error { return metrics.ServeProfiles(ctx, port) })
		}
	}
	if b.cfg.RPC.Listen != "" {
		if p.rpcPort, err = rpc.Listen(b.cfg.RPC.internal()); err != nil {
			return p, err
		}
		b.parts.Defer("the RPC", closeIfOpen(p.rpcPort))
	}
	return p, nil
}

// closeIfOpen allows for the server that closes its listener as it stops.
func closeIfOpen(l net.Listener) func() error {
	return func() error {
		if err := l.Close(); !errors.Is(err, net.ErrClosed) {
			return err
		}
		return nil
	}
}

func (p clientPorts) rpcAddr() string {
	if p.rpcPort == nil {
		return ""
	}
	return p.rpcPort.Addr().String()
}

// serveClients serves the metrics, the RPC and the live page.
func serveClients(b *base, ports clientPorts, v *view, a archive, proofs *shares.Source, registry *metrics.Metrics) error {
	b.parts.Opening("the RPC")
	d, x, h := v.data, v.execution, v.host
	nodeinfo.Serve(h, func() nodeinfo.Info {
		return nodeinfo.Info{Moniker: b.cfg.Moniker, ListenAddr: nodeinfo.BestAddr(h.Addrs()), RPCAddr: ports.rpcAddr(), TxIndex: a.index != nil}
	})
	if ports.metricsPort != nil {
		b.parts.Go(parts.Storage, "the metrics", func(ctx context.Context) error { return registry.Serve(ctx, ports.metricsPort) })
	}
	if ports.rpcPort == nil && ports.ownRPC == nil {
		return nil
	}

	backend := rpc.Backend{
		Store: d.store, Genesis: d.genesis.Genesis, Index: a.index, Proofs: proofs,
		Executor: x.executor, Mempool: x.pool, Evidence: x.evidence, App: x.app.Query, MaxTxBytes: b.cfg.Mempool.MaxTxBytes,
		Host: h.Libp2p(), Peers: nodeinfo.NewDirectory(h), Moniker: b.cfg.Moniker,
		CatchingUp: v.isCatchingUp, Stalled: v.watch.Stalled, Halted: v.watch.Halted, RoundState: v.engine.RoundState, Uptime: v.uptime.View,
		Handlers: map[string]http.Handler{metrics.Path: registry.Handler(), dashboard.Path: livePage(b, v)},
	}
	if b.cfg.RPC.Pprof {
		backend.Handlers[metrics.ProfilePath] = metrics.Profiles()
	}
	if d.signer != nil {
		backend.ValidatorKey, backend.NotSigning = new(d.signer.PubKey()), func() string { return v.silence().Reason }
	}
	backend.RPCAddr = ports.rpcAddr()
	own := b.cfg.RPC.internal()
	const envelopeBytes = 4 << 10
	own.MaxBodyBytes = max(own.MaxBodyBytes, 2*int64(b.cfg.Mempool.MaxTxBytes)+envelopeBytes) // a simulation has it in hex
	return errors.Join(
		serveRPC(b, v, "the RPC", ports.rpcPort, b.cfg.RPC.internal(), backend),
		serveRPC(b, v, "the program's RPC", ports.ownRPC, own, backend),
	)
}

func serveRPC(b *base, v *view, name string, l net.Listener, cfg rpc.Config, backend rpc.Backend) error {
	if l == nil {
		return nil
	}
	server, err := rpc.New(l, cfg, backend, b.log)
	if err != nil {
		return err
	}
	v.commits.listen(server.OnCommit)
	v.events.listen(server.OnEvent)
	b.parts.Go(parts.Network, name, server.Run)
	return nil
}

func livePage(b *base, v *view) http.Handler {
	page := dashboard.New(dashboard.Node{
		Moniker: b.cfg.Moniker, Genesis: v.genesis.Genesis, RoundState: v.engine.RoundState, CatchingUp: v.isCatchingUp, Stalled: v.watch.Stalled,
		Block: v.store.Block, PendingTxs: v.pool.Len, Received: func() int64 { return v.host.Traffic().In },
		Uptime: v.uptime.View, Validators: func() *chain.ValidatorSet { return v.executor.State().Validators },
	})
	v.commits.listen(func(c executor.Committed) { page.OnCommit(c.Block) })
	return page.Handler()
}

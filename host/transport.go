package host

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	libp2phost "github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	p2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/p2p/transport/websocket"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// headStart is how long a dial may take before the next transport is tried beside it.
const headStart = 300 * time.Millisecond

// newLibp2p returns a host that is not yet listening.
func (h *Host) newLibp2p() (libp2phost.Host, error) {
	peers, err := pstoremem.NewPeerstore(
		pstoremem.WithMaxAddresses(maxStoredAddrs),
		pstoremem.WithMaxSignedPeerRecords(maxStoredRecords),
	)
	if err != nil {
		return nil, err
	}
	resources, err := newResourceManager(h.cfg)
	if err != nil {
		return nil, errors.Join(err, peers.Close())
	}
	admission, err := newAdmission(h.gate, resources)
	if err != nil {
		return nil, errors.Join(err, resources.Close(), peers.Close())
	}
	gater := socketGater{admission, h.sockets}
	built, err := libp2p.New(append(h.options(),
		libp2p.Peerstore(expiringPeerstore{peers}), libp2p.ResourceManager(admission), libp2p.ConnectionGater(gater))...)
	if err != nil {
		return nil, errors.Join(err, resources.Close(), peers.Close())
	}
	return built, nil
}

func (h *Host) options() []libp2p.Option {
	cfg := h.cfg
	options := []libp2p.Option{
		libp2p.UserAgent("rowcast"),
		libp2p.NoListenAddrs,
		libp2p.MultiaddrResolver(swarm.ResolverFromMaDNS{Resolver: cfg.Resolver}),
		libp2p.Security(p2ptls.ID, h.newTLS),
		libp2p.Security(noise.ID, noise.New),
		libp2p.Muxer(yamux.ID, muxer{yamux.DefaultTransport}),
		// libp2p's manager would spare every peer that the DHT or GossipSub
		// has a use for, which on our networks is nearly all. See surplus.
		libp2p.ConnectionManager(connmgr.NullConnMgr{}),
		libp2p.BandwidthReporter(h.meter),
		libp2p.SwarmOpts(swarm.WithDialRanker(func(addrs []multiaddr.Multiaddr) []network.AddrDelay {
			return rankAddrs(addrs, cfg.punchesHoles())
		})),
		// Redialling a peer that is down would pass for a broken network.
		libp2p.UDPBlackHoleSuccessCounter(nil),
		libp2p.IPv6BlackHoleSuccessCounter(nil),
	}
	if cfg.Metrics != nil {
		options = append(options, libp2p.PrometheusRegisterer(cfg.Metrics))
	} else {
		options = append(options, libp2p.DisableMetrics())
	}
	if cfg.Key != nil {
		options = append(options, libp2p.Identity(cfg.Key))
	}
	if len(cfg.Announce) > 0 {
		options = append(options, libp2p.AddrsFactory(func([]multiaddr.Multiaddr) []multiaddr.Multiaddr {
			return slices.Clone(cfg.Announce)
		}))
	}
	if cfg.NAT {
		options = append(options, h.natOptions()...)
	} else {
		options = append(options, libp2p.DisableRelay())
	}
	if cfg.PSK != nil {
		options = append(options, libp2p.PrivateNetwork(cfg.PSK))
	}
	if len(cfg.Transports) > 0 {
		return append(options, cfg.Transports...)
	}
	// With port reuse, a second node could bind the same port unnoticed.
	options = append(options, libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()))
	if cfg.PSK == nil {
		options = append(options, libp2p.Transport(quic.NewTransport, quic.WithTLSIdentityOption(timeless)))
	}
	// Unless asked, a node sends no HTTP request to an address that a peer has told it.
	named := slices.Concat(cfg.Listen, cfg.Announce)
	for _, p := range slices.Concat(cfg.Bootstrap, cfg.Persistent) {
		named = append(named, p.Addrs...)
	}
	if slices.ContainsFunc(named, isWebSocket) {
		options = append(options, libp2p.Transport(websocket.New))
	}
	if slices.ContainsFunc(named, isWebTransport) && cfg.PSK == nil {
		options = append(options, libp2p.Transport(newWebTransport))
	}
	return options
}

// noDialHost is for libraries that would redial a peer we have just dropped.
type noDialHost struct{ libp2phost.Host }

func (h noDialHost) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	return h.Host.NewStream(network.WithNoDial(ctx, "only Run dials"), p, ids...)
}

// listen binds addresses one by one, since libp2p is content if any one binds.
func listen(h libp2phost.Host, addrs []multiaddr.Multiaddr) error {
	s, ok := h.Network().(*swarm.Swarm)
	if !ok {
		return fmt.Errorf("cannot listen on a network of type %T", h.Network())
	}
	for _, addr := range addrs {
		if err := s.AddListenAddr(addr); err != nil {
			return fmt.Errorf("listen on %s: %w", addr, err)
		}
	}
	return nil
}

// rankAddrs prefers TCP, whose work the kernel does, to QUIC, unless told otherwise,
// and both to what is meant for browsers. Each kind follows once those before it have
// failed or had their head start. On loopback nothing lets QUIC through where TCP
// fails, and a QUIC dial to a closed port would hold up the next try for seconds.
func rankAddrs(addrs []multiaddr.Multiaddr, quicFirst bool) []network.AddrDelay {
	kind := func(addr multiaddr.Multiaddr) int {
		switch {
		case isWeb(addr):
			return 2
		case isTCP(addr) == (quicFirst && manet.IsPublicAddr(addr)):
			return 1
		}
		return 0
	}
	var present [3]bool
	var hasLoopbackTCP bool
	for _, addr := range addrs {
		present[kind(addr)] = true
		hasLoopbackTCP = hasLoopbackTCP || kind(addr) == 0 && manet.IsIPLoopback(addr)
	}
	ranked := make([]network.AddrDelay, 0, len(addrs))
	for _, addr := range addrs {
		if hasLoopbackTCP && manet.IsIPLoopback(addr) && !isTCP(addr) {
			continue
		}
		var delay time.Duration
		for _, before := range present[:kind(addr)] {
			if before {
				delay += headStart
			}
		}
		ranked = append(ranked, network.AddrDelay{Addr: addr, Delay: delay})
	}
	return ranked
}

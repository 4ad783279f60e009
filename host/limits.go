package host

import (
	"net/netip"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/x/rate"
)

const (
	maxConnsPerPeer   = 8
	maxStreamsPerPeer = 128
	maxVisitors       = 64
	maxSeedVisitors   = 1024

	// The peerstore's room for peers that are not connected.
	maxStoredAddrs   = 1 << 16
	maxStoredRecords = 1 << 10
)

// keptPeers is how many peers a host keeps for long, besides the protected ones.
func (c Config) keptPeers() int {
	if c.PersistentOnly {
		return 0
	}
	return 4 * c.TargetPeers
}

// admittedPeers is how many it has at any moment. The room above keptPeers lets
// newcomers ask a full host for other addresses.
func (c Config) admittedPeers() int {
	if c.Seed {
		return c.keptPeers() + maxSeedVisitors
	}
	return c.keptPeers() + maxVisitors
}

// newResourceManager has fixed limits, so that a node behaves alike on every machine.
func newResourceManager(cfg Config) (network.ResourceManager, error) {
	// Enough that admission and the gate, which know the protected peers, are always the first to refuse.
	// Strangers can take the gate's places for those peers, who then come on top.
	protected := len(cfg.Persistent) + len(cfg.PrivatePeers) + maxListedAddrs*len(peerLists(cfg.Persistent, persistent))
	peers := cfg.admittedPeers() + 2*protected
	conns := maxConnsPerPeer*peers + 2*(maxHandshakes+maxKnownIPs*reservedHandshakes)

	defaults := rcmgr.DefaultLimits
	libp2p.SetDefaultServiceLimits(&defaults)
	limits := rcmgr.PartialLimitConfig{
		System:              scopeLimits(conns, maxStreamsPerPeer*peers, 2<<30),
		Transient:           scopeLimits(conns, maxStreamsPerPeer*peers, 512<<20),
		PeerDefault:         scopeLimits(maxConnsPerPeer, maxStreamsPerPeer, 128<<20),
		ProtocolDefault:     scopeLimits(0, maxStreamsPerPeer/2*peers, 1<<30),
		ProtocolPeerDefault: scopeLimits(0, maxStreamsPerPeer/2, 64<<20),
	}.Build(defaults.Scale(2<<30, conns))

	// Limits by address are admission's, since these would count our own dials, and refuse protected peers.
	everyone := func(cidr string) []rcmgr.NetworkPrefixLimit {
		return []rcmgr.NetworkPrefixLimit{{Network: netip.MustParsePrefix(cidr), ConnCount: 2 * conns}}
	}
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits),
		rcmgr.WithMetricsDisabled(),
		rcmgr.WithNetworkPrefixLimit(everyone("0.0.0.0/0"), everyone("::/0")),
		rcmgr.WithConnRateLimiters(new(rate.Limiter)),
	)
}

// scopeLimits allows conns and streams in each direction, so that what comes
// in never leaves us unable to go out.
func scopeLimits(conns, streams int, memory rcmgr.LimitVal64) rcmgr.ResourceLimits {
	c, s := rcmgr.LimitVal(conns), rcmgr.LimitVal(streams)
	return rcmgr.ResourceLimits{
		ConnsInbound: c, ConnsOutbound: c, Conns: 2 * c, FD: 2 * c,
		StreamsInbound: s, StreamsOutbound: s, Streams: 2 * s,
		Memory: memory,
	}
}

package host

import (
	"net/netip"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/x/rate"
)

const (
	maxConnsPerPeer = 8
	maxHandshakes   = 256
	maxVisitors     = 64
	maxSeedVisitors = 1024
	// maxConnsPerIP is for a public IPv4 address or IPv6 /56, which may be a whole cluster's.
	maxConnsPerIP = 32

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
	// Enough that the gate, which knows the protected peers, is always the first to refuse.
	conns := maxConnsPerPeer*(cfg.admittedPeers()+len(cfg.Persistent)+len(cfg.PrivatePeers)) + maxHandshakes

	defaults := rcmgr.DefaultLimits
	libp2p.SetDefaultServiceLimits(&defaults)
	limits := rcmgr.PartialLimitConfig{
		System:              scopeLimits(conns, 8*conns, 2<<30),
		Transient:           scopeLimits(maxHandshakes, 4*maxHandshakes, 512<<20),
		PeerDefault:         scopeLimits(maxConnsPerPeer, 128, 128<<20),
		ProtocolDefault:     scopeLimits(0, 4*conns, 1<<30),
		ProtocolPeerDefault: scopeLimits(0, 64, 64<<20),
	}.Build(defaults.Scale(2<<30, conns))

	// libp2p allows an address 8 connections and a new one every 5 s, unless it
	// is loopback. A private network's nodes are the operator's own.
	var v4, v6 []rcmgr.NetworkPrefixLimit
	var unlimitedRate []rate.PrefixLimit
	for _, cidr := range []string{
		"127.0.0.0/8", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "::1/128", "fc00::/7",
	} {
		limit := rcmgr.NetworkPrefixLimit{Network: netip.MustParsePrefix(cidr), ConnCount: 2 * conns}
		if limit.Network.Addr().Is4() {
			v4 = append(v4, limit)
		} else {
			v6 = append(v6, limit)
		}
		unlimitedRate = append(unlimitedRate, rate.PrefixLimit{Prefix: limit.Network})
	}
	perIP := rate.Limit{RPS: 2, Burst: 2 * maxConnsPerIP}
	perSite := rate.Limit{RPS: 4 * perIP.RPS, Burst: 4 * perIP.Burst}

	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits),
		rcmgr.WithMetricsDisabled(),
		rcmgr.WithNetworkPrefixLimit(v4, v6),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: maxConnsPerIP}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 56, ConnCount: maxConnsPerIP}, {PrefixLength: 48, ConnCount: 4 * maxConnsPerIP}},
		),
		rcmgr.WithConnRateLimiters(&rate.Limiter{
			NetworkPrefixLimits: unlimitedRate,
			SubnetRateLimiter: rate.SubnetLimiter{
				IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: 32, Limit: perIP}},
				IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: 56, Limit: perIP}, {PrefixLength: 48, Limit: perSite}},
				GracePeriod:      time.Minute,
			},
		}),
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

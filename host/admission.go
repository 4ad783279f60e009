package host

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/x/rate"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

const (
	maxHandshakes = 256 // on TCP, and as many on QUIC
	// maxConnsPerIP is for a public IPv4 address or IPv6 /56, which may be a whole cluster's.
	maxConnsPerIP = 32

	// An address at which a protected peer was dialled or seen has handshakes of its own.
	maxKnownIPs        = 256
	reservedHandshakes = 2
)

var (
	errTooOften    = errors.New("too many new connections from that address")
	errNoHandshake = errors.New("too many handshakes are under way")
)

// admission limits the connections that come to us. Nobody can tell a protected
// peer from a stranger before the handshake ends, so libp2p's limits, which
// refuse the newcomer, let idle strangers keep anyone out. Here the newcomer
// takes the place of an unfinished handshake, and the limit for an address is
// applied once the peer is known.
//
// It is both the gater and the resource manager: only the first is shown the
// socket, and only the second is told of its end.
type admission struct {
	*gate
	network.ResourceManager
	arrivals   *rate.Limiter
	unverified *rate.Limiter // QUIC handshakes from addresses that may be forged

	mu       sync.Mutex
	accepted map[string]io.Closer // by remote address, from InterceptAccept to OpenConnection
	pending  []*arrival           // oldest first
	settled  map[netip.Prefix]int // strangers' connections, by public network
	known    *simplelru.LRU[netip.Addr, struct{}]
}

// arrival is the scope of one inbound connection.
type arrival struct {
	network.ConnManagementScope
	admission *admission
	ip        netip.Addr
	source    netip.Prefix // whose handshakes count together
	tcp       bool
	socket    io.Closer      // nil on QUIC, whose handshakes we cannot end
	counted   []netip.Prefix // in settled
}

func newAdmission(g *gate, resources network.ResourceManager) (*admission, error) {
	known, err := simplelru.NewLRU[netip.Addr, struct{}](maxKnownIPs, nil)
	perIP := rate.Limit{RPS: 2, Burst: 2 * maxConnsPerIP}
	perSite := rate.Limit{RPS: 4 * perIP.RPS, Burst: 4 * perIP.Burst}
	return &admission{
		gate:            g,
		ResourceManager: resources,
		arrivals: &rate.Limiter{SubnetRateLimiter: rate.SubnetLimiter{
			IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: 32, Limit: perIP}},
			IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: 56, Limit: perIP}, {PrefixLength: 48, Limit: perSite}},
			GracePeriod:      time.Minute,
		}},
		// Too few to use up the allowance of any address.
		unverified: &rate.Limiter{GlobalLimit: rate.Limit{RPS: perIP.RPS / 2, Burst: maxConnsPerIP / 2}},
		accepted:   make(map[string]io.Closer),
		settled:    make(map[netip.Prefix]int),
		known:      known,
	}, err
}

// ipOf returns the zero Addr if addr has none.
func ipOf(addr multiaddr.Multiaddr) netip.Addr {
	bytes, _ := manet.ToIP(addr)
	ip, _ := netip.AddrFromSlice(bytes)
	return ip.Unmap()
}

// publicNetworks returns those whose limits apply to ip, narrowest first. A
// private address has none, since its nodes are the operator's own.
func publicNetworks(ip netip.Addr) []netip.Prefix {
	switch {
	case !ip.IsValid() || ip.IsLoopback() || ip.IsPrivate() || netip.MustParsePrefix("100.64.0.0/10").Contains(ip):
		return nil
	case ip.Is4():
		return []netip.Prefix{netip.PrefixFrom(ip, 32)}
	}
	return []netip.Prefix{netip.PrefixFrom(ip, 56).Masked(), netip.PrefixFrom(ip, 48).Masked()}
}

// InterceptAddrDial is given addresses whose names have been looked up.
func (a *admission) InterceptAddrDial(p peer.ID, addr multiaddr.Multiaddr) bool {
	if a.protected(p) {
		a.mu.Lock()
		a.known.Add(ipOf(addr), struct{}{})
		a.mu.Unlock()
	}
	return a.gate.InterceptAddrDial(p, addr)
}

func (a *admission) InterceptAccept(c network.ConnMultiaddrs) bool {
	if !a.gate.InterceptAccept(c) {
		return false
	}
	if socket, ok := c.(manet.Conn); ok {
		a.mu.Lock()
		a.accepted[string(c.RemoteMultiaddr().Bytes())] = socket
		a.mu.Unlock()
	}
	return true
}

// VerifySourceAddress reports whether a QUIC client must first show that it receives at its address.
func (a *admission) VerifySourceAddress(net.Addr) bool { return !a.unverified.Allow(netip.Addr{}) }

func (a *admission) OpenConnection(dir network.Direction, tcp bool, remote multiaddr.Multiaddr) (network.ConnManagementScope, error) {
	if dir == network.DirOutbound {
		return a.ResourceManager.OpenConnection(dir, tcp, remote)
	}
	c := &arrival{admission: a, ip: ipOf(remote), tcp: tcp}
	displaced, err := a.begin(c, string(remote.Bytes()))
	if err != nil {
		return nil, err
	}
	if displaced != nil {
		_ = displaced.socket.Close() // its handshake fails, and frees the rest
	}
	if c.ConnManagementScope, err = a.ResourceManager.OpenConnection(dir, tcp, remote); err != nil {
		a.release(c)
		return nil, err
	}
	return c, nil
}

// begin lists c as a handshake, if need be in place of another.
func (a *admission) begin(c *arrival, remote string) (displaced *arrival, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	c.socket = a.accepted[remote]
	delete(a.accepted, remote)

	known, limit := a.known.Contains(c.ip), maxHandshakes
	c.source = netip.PrefixFrom(c.ip, c.ip.BitLen())
	if networks := publicNetworks(c.ip); networks != nil {
		limit = maxConnsPerIP
		if !known {
			c.source = networks[len(networks)-1]
			if !a.arrivals.Allow(c.ip) {
				return nil, errTooOften
			}
		}
	}

	from, total := make(map[netip.Prefix]int), 0
	for _, other := range a.pending {
		if other.tcp == c.tcp {
			from[other.source]++
			total++
		}
	}
	reserved := func(c *arrival, nth int) bool { return nth <= reservedHandshakes && a.known.Contains(c.ip) }
	if from[c.source] >= limit || total >= maxHandshakes && !reserved(c, from[c.source]+1) {
		// The oldest from the busiest source goes, so a flood displaces only itself.
		for _, other := range a.pending {
			fair := other.source == c.source || from[c.source] < limit && !reserved(other, from[other.source])
			if fair && other.tcp == c.tcp && other.socket != nil && (displaced == nil || from[other.source] > from[displaced.source]) {
				displaced = other
			}
		}
		if displaced == nil {
			return nil, errNoHandshake
		}
		a.unlist(displaced)
	}
	a.pending = append(a.pending, c)
	return displaced, nil
}

func (a *admission) unlist(c *arrival) {
	a.pending = slices.DeleteFunc(a.pending, func(other *arrival) bool { return other == c })
}

func (a *admission) InterceptUpgraded(conn network.Conn) (bool, control.DisconnectReason) {
	if c, ok := conn.Scope().(*arrival); ok && !a.settle(c, a.protected(conn.RemotePeer())) {
		refusedForRoom.deliver(conn)
		return false, 0
	}
	return a.gate.InterceptUpgraded(conn)
}

// settle ends c's handshake, and reports whether its address has room for it.
func (a *admission) settle(c *arrival, protected bool) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !slices.Contains(a.pending, c) {
		return false // it was displaced, or has ended
	}
	a.unlist(c)
	if protected {
		a.known.Add(c.ip, struct{}{})
		return true
	}
	networks, limit := publicNetworks(c.ip), maxConnsPerIP
	for _, n := range networks {
		if a.settled[n] >= limit {
			return false
		}
		limit *= 4
	}
	c.counted = networks
	for _, n := range networks {
		a.settled[n]++
	}
	return true
}

// Done may be called more than once.
func (c *arrival) Done() {
	c.ConnManagementScope.Done()
	c.admission.release(c)
}

func (a *admission) release(c *arrival) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.unlist(c)
	for _, n := range c.counted {
		if a.settled[n]--; a.settled[n] == 0 {
			delete(a.settled, n)
		}
	}
	c.counted = nil
}

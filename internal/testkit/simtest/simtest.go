// Package simtest runs real libp2p hosts on a simulated network, in virtual
// time. Computation takes none of that time. It is for tests only.
package simtest

import (
	"fmt"
	"log/slog"
	"net"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	"github.com/libp2p/go-libp2p/x/simlibp2p"
	"github.com/marcopolo/simnet"
	"github.com/multiformats/go-multiaddr"
	quicgo "github.com/quic-go/quic-go"
	"go.uber.org/fx"
)

// Network carries QUIC packets between the hosts that are plugged into it.
type Network struct {
	sim   *simnet.Simnet
	hosts int
	isCut atomic.Pointer[func(from, to string) bool]
}

// Run runs test in virtual time, on a network with the given one-way latency.
func Run(t *testing.T, latency time.Duration, test func(*testing.T, *Network)) {
	// A bubble's timers share one race detector context, which can crash when
	// two threads fire them at once (go.dev/issue/78156).
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	synctest.Test(t, func(t *testing.T) {
		sim := &simnet.Simnet{LatencyFunc: simnet.StaticLatency(latency), Logger: slog.New(slog.DiscardHandler)}
		sim.Start()
		t.Cleanup(sim.Close)
		test(t, &Network{sim: sim})
	})
}

// Plug returns the address and transports of one more host, whose link carries
// that many megabits a second each way. A host that restarts may use them again.
func (n *Network) Plug(megabits int) (listen []multiaddr.Multiaddr, transports []libp2p.Option) {
	n.hosts++
	link := simnet.LinkSettings{BitsPerSecond: megabits * simlibp2p.OneMbps}
	ip := net.IPv4(10, byte(n.hosts/256), byte(n.hosts%256), 1)
	open := quicreuse.OverrideListenUDP(func(_ string, addr *net.UDPAddr) (net.PacketConn, error) {
		return socket{n.sim.NewEndpoint(addr, simnet.NodeBiDiLinkSettings{Downlink: link, Uplink: link}), n}, nil
	})
	manager := func(life fx.Lifecycle, reset quicgo.StatelessResetKey, token quicgo.TokenGeneratorKey) (*quicreuse.ConnManager, error) {
		m, err := quicreuse.NewConnManager(reset, token, open,
			quicreuse.OverrideSourceIPSelector(func() (quicreuse.SourceIPSelector, error) { return sourceIP(ip), nil }))
		if err == nil {
			life.Append(fx.StopHook(m.Close))
		}
		return m, err
	}
	return []multiaddr.Multiaddr{multiaddr.StringCast(fmt.Sprintf("/ip4/%s/udp/1000/quic-v1", ip))}, []libp2p.Option{
		libp2p.QUICReuse(manager),
		libp2p.Transport(quic.NewTransport),
		libp2p.DisableIdentifyAddressDiscovery(), // it would keep the clock from moving
	}
}

// Cut loses every packet between hosts for whose IP addresses isCut holds, until
// the next call. Nil mends the network.
func (n *Network) Cut(isCut func(from, to string) bool) { n.isCut.Store(&isCut) }

// IP returns the IP address in what Plug returned.
func IP(listen []multiaddr.Multiaddr) string { return listen[0][0].Value() }

type sourceIP net.IP

func (ip sourceIP) PreferredSourceIPForDestination(*net.UDPAddr) (net.IP, error) {
	return net.IP(ip), nil
}

type socket struct {
	*simnet.SimConn
	network *Network
}

func (s socket) WriteTo(packet []byte, to net.Addr) (int, error) {
	ip := func(addr net.Addr) string { return addr.(*net.UDPAddr).IP.String() }
	if isCut := s.network.isCut.Load(); isCut != nil && *isCut != nil && (*isCut)(ip(s.LocalAddr()), ip(to)) {
		return len(packet), nil
	}
	return s.SimConn.WriteTo(packet, to)
}

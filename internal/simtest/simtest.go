// Package simtest runs real libp2p hosts on a simulated network, in virtual
// time. Computation takes none of that time. It is for tests only.
package simtest

import (
	"fmt"
	"log/slog"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/x/simlibp2p"
	"github.com/marcopolo/simnet"
	"github.com/multiformats/go-multiaddr"
)

// Network carries QUIC packets between the hosts that are plugged into it.
type Network struct {
	sim   *simnet.Simnet
	hosts int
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
// that many megabits a second each way.
func (n *Network) Plug(megabits int) (listen []multiaddr.Multiaddr, transports []libp2p.Option) {
	n.hosts++
	link := simnet.LinkSettings{BitsPerSecond: megabits * simlibp2p.OneMbps}
	address := multiaddr.StringCast(fmt.Sprintf("/ip4/10.%d.%d.1/udp/1000/quic-v1", n.hosts/256, n.hosts%256))
	return []multiaddr.Multiaddr{address}, []libp2p.Option{
		simlibp2p.QUICSimnet(n.sim, simnet.NodeBiDiLinkSettings{Downlink: link, Uplink: link}),
		libp2p.Transport(quic.NewTransport),
		libp2p.DisableIdentifyAddressDiscovery(), // it would keep the clock from moving
	}
}

package host

import (
	"bytes"
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/x/simlibp2p"
	"github.com/marcopolo/simnet"
	"github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"
)

const (
	testChain    = "test-chain"
	loopbackTCP  = "/ip4/127.0.0.1/tcp/0"
	loopbackQUIC = "/ip4/127.0.0.1/udp/0/quic-v1"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func addrs(texts ...string) []multiaddr.Multiaddr {
	var parsed []multiaddr.Multiaddr
	for _, text := range texts {
		parsed = append(parsed, multiaddr.StringCast(text))
	}
	return parsed
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newHost returns a host that is not running, by default on loopback TCP.
func newHost(t testing.TB, cfg Config) *Host {
	t.Helper()
	if cfg.ChainID == "" {
		cfg.ChainID = testChain
	}
	if cfg.Listen == nil {
		cfg.Listen = addrs(loopbackTCP)
	}
	h, err := New(cfg)
	must(t, err)
	t.Cleanup(func() { must(t, h.Close()) })
	if !cfg.Seed {
		h.Handle("echo", serveEcho) // a protocol of the chain, so that peers count it
	}
	return h
}

func startHost(t testing.TB, cfg Config) *Host {
	t.Helper()
	h := newHost(t, cfg)
	done := make(chan error, 1)
	go func() { done <- h.Run(t.Context()) }()
	t.Cleanup(func() { must(t, <-done) })
	return h
}

// stop closes h and returns the configuration that brings it back as it was.
func stop(t testing.TB, h *Host) Config {
	t.Helper()
	cfg := h.cfg
	cfg.Key, cfg.Listen = h.Libp2p().Peerstore().PrivKey(h.ID()), h.Libp2p().Addrs()
	must(t, h.Close())
	return cfg
}

func infos(hosts ...*Host) []peer.AddrInfo {
	var all []peer.AddrInfo
	for _, h := range hosts {
		all = append(all, peer.AddrInfo{ID: h.ID(), Addrs: h.Libp2p().Addrs()})
	}
	return all
}

func dial(t testing.TB, from, to *Host) {
	t.Helper()
	must(t, from.connect(t.Context(), infos(to)[0]))
}

func linked(a, b *Host) bool {
	return a.Libp2p().Network().Connectedness(b.ID()) == network.Connected
}

func isMember(h, other *Host) bool {
	member, _ := h.roles(other.ID())
	return member
}

func peerCount(h *Host) int { return len(h.Libp2p().Network().Peers()) }

func fullMesh(hosts ...*Host) func() bool {
	return func() bool {
		for _, a := range hosts {
			for _, b := range hosts {
				if a != b && !linked(a, b) {
					return false
				}
			}
		}
		return true
	}
}

// journal is a log that a test can read.
type journal struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (j *journal) logger() *slog.Logger { return slog.New(slog.NewTextHandler(j, nil)) }

func (j *journal) debugLogger() *slog.Logger {
	return slog.New(slog.NewTextHandler(j, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

func (j *journal) Write(p []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(p)
}

func (j *journal) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.String()
}

func (j *journal) count(s string) int { return strings.Count(j.String(), s) }

// sim is an in-memory network in virtual time, with all its hosts behind one private address.
type sim struct {
	net   *simnet.Simnet
	hosts int
	// spread gives each host its own address. Stock libp2p allows 8 connections with one.
	spread bool
	drop   atomic.Pointer[func(*simnet.Packet) bool] // picks the packets to lose
}

func (s *sim) latency(p *simnet.Packet) time.Duration {
	if drop := s.drop.Load(); drop != nil && (*drop)(p) {
		return 1000 * time.Hour
	}
	return 5 * time.Millisecond
}

func simulate(t *testing.T, test func(*testing.T, *sim)) {
	// A bubble's timers share one race detector context, which can crash when
	// two threads fire them at once (go.dev/issue/78156).
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	synctest.Test(t, func(t *testing.T) {
		s := new(sim)
		s.net = &simnet.Simnet{LatencyFunc: s.latency, Logger: slog.New(slog.DiscardHandler)}
		s.net.Start()
		t.Cleanup(s.net.Close)
		test(t, s)
	})
}

func (s *sim) place(cfg Config) Config {
	s.hosts++
	link := simnet.LinkSettings{BitsPerSecond: 1e9}
	cfg.Listen = addrs(fmt.Sprintf("/ip4/10.0.0.1/udp/%d/quic-v1", 1000+s.hosts))
	if s.spread {
		cfg.Listen = addrs(fmt.Sprintf("/ip4/10.0.%d.1/udp/1000/quic-v1", s.hosts))
	}
	cfg.Transports = []libp2p.Option{
		simlibp2p.QUICSimnet(s.net, simnet.NodeBiDiLinkSettings{Downlink: link, Uplink: link}),
		libp2p.Transport(quic.NewTransport),
		libp2p.DisableIdentifyAddressDiscovery(),
	}
	return cfg
}

// network starts a seed, and n-1 hosts that know only the seed.
func (s *sim) network(t *testing.T, n int, cfg Config) []*Host {
	hosts := []*Host{startHost(t, s.place(cfg))}
	cfg.Bootstrap = infos(hosts[0])
	for range n - 1 {
		hosts = append(hosts, startHost(t, s.place(cfg)))
	}
	return hosts
}

package host

import (
	"bytes"
	"context"
	"fmt"
	"runtime"
	"testing"
	"testing/synctest"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

func TestIdleConnectionsDoNotKeepAPrivatePeerOut(t *testing.T) {
	validator := newHost(t, Config{})
	sentry := newHost(t, Config{PrivatePeers: []peer.ID{validator.ID()}})
	early := newHost(t, Config{})
	dial(t, early, sentry)
	var idle []manet.Conn
	for range maxHandshakes + 10 {
		conn, err := manet.Dial(sentry.Libp2p().Addrs()[0])
		must(t, err)
		defer conn.Close()
		idle = append(idle, conn)
	}
	dial(t, validator, sentry)
	await.True(t, "both peers", func() bool { return linked(sentry, validator) && linked(sentry, early) })

	// The sentry greets each connection, and then waits unless it has hung up.
	_, _ = idle[0].Write([]byte("\x13/multistream/1.0.0\n\x07/noise\n"))
	answer := make([]byte, 100)
	for read := 0; ; {
		n, err := idle[0].Read(answer)
		if read += n; read > len("\x13/multistream/1.0.0\n") {
			t.Fatal("the oldest idle connection is still served")
		}
		if err != nil {
			return
		}
	}
}

// admitted counts how many of n connections are let in. This is bookkeeping: no socket is opened.
func admitted(h *Host, dir network.Direction, n int, format string) (count int) {
	for i := range n {
		addr := multiaddr.StringCast(fmt.Sprintf(format, i%250))
		if _, err := h.Libp2p().Network().ResourceManager().OpenConnection(dir, isTCP(addr), addr); err == nil {
			count++
		}
	}
	return count
}

func TestHandshakesAreLimitedByPublicAddressOnly(t *testing.T) {
	for format, want := range map[string]int{
		"/ip4/192.168.1.1/tcp/%d": 200,
		"/ip6/fd00::1/tcp/%d":     200,
		"/ip4/203.0.113.1/tcp/%d": maxConnsPerIP,
		"/ip6/2001:db8::%d/tcp/1": maxConnsPerIP,
	} {
		if got := admitted(newHost(t, Config{}), network.DirInbound, 200, format); got != want {
			t.Errorf("%s got %d connections, want %d", format, got, want)
		}
	}
}

func TestOurDialsDoNotSpendAnAddressesAllowance(t *testing.T) {
	h := newHost(t, Config{})
	const format = "/ip4/203.0.113.1/tcp/%d"
	if out, in := admitted(h, network.DirOutbound, 100, format), admitted(h, network.DirInbound, 100, format); out != 100 || in != maxConnsPerIP {
		t.Errorf("%d connections out, and %d in", out, in)
	}
}

func TestStrangersQUICHandshakesLeaveRoomForTCPAndForKnownAddresses(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		s.spread = true
		persistent, private := newHost(t, s.place(Config{})), newHost(t, s.place(Config{}))
		cfg := Config{Persistent: infos(persistent), PrivatePeers: []peer.ID{private.ID()}}
		must(t, persistent.Close())
		h := startHost(t, s.place(cfg))
		dial(t, private, h)
		synctest.Wait()
		if got := admitted(h, network.DirInbound, 1000, "/ip4/10.9.9.%d/udp/1/quic-v1"); got != maxHandshakes {
			t.Errorf("strangers got %d handshakes", got)
		}
		for _, format := range []string{"/ip4/10.0.1.1/udp/%d/quic-v1", "/ip4/10.0.2.1/udp/%d/quic-v1", "/ip4/10.9.9.9/tcp/%d"} {
			if admitted(h, network.DirInbound, 1, format) != 1 {
				t.Errorf("no room for %s", format)
			}
		}
	})
}

func TestAConfiguredPeerGetsInFromACrowdedAddress(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		at := func(cfg Config) Config {
			cfg = s.place(cfg)
			cfg.Listen = addrs(fmt.Sprintf("/ip4/203.0.113.1/udp/%d/quic-v1", s.hosts))
			return cfg
		}
		private := newHost(t, at(Config{}))
		h := newHost(t, s.place(Config{PrivatePeers: []peer.ID{private.ID()}}))
		for range maxConnsPerIP + 1 {
			_ = newHost(t, at(Config{DisableDHT: true})).connect(t.Context(), infos(h)[0]) // the last is refused
		}
		dial(t, private, h)
		await.True(t, "the private peer", fullMesh(h, private))
		if peerCount(h) != maxConnsPerIP+1 {
			t.Errorf("%d peers", peerCount(h))
		}
	})
}

// A dial's goroutine in libp2p outlives its caller, and panics if it finds the transports gone.
func TestCloseInTheMiddleOfADialIsHarmless(t *testing.T) {
	isIn := func(function string) bool {
		stacks := make([]byte, 16<<20)
		return bytes.Contains(stacks[:runtime.Stack(stacks, true)], []byte(function))
	}
	other := infos(newHost(t, Config{}))
	for name, ctx := range map[string]context.Context{"ours": t.Context(), "for a hole": network.WithForceDirectDial(t.Context(), "punching")} {
		h := newHost(t, Config{Persistent: other})
		gate := h.libp2p.Network().ResourceManager().(*admission)
		gate.mu.Lock()
		dialled := make(chan error)
		go func() { dialled <- h.connect(ctx, other[0]) }()
		await.True(t, "the dial is at the gate", func() bool { return isIn("InterceptAddrDial") })
		must(t, h.Close())
		gate.mu.Unlock()
		if err := <-dialled; err == nil {
			t.Errorf("%s: a closed host has dialled", name)
		}
	}
}

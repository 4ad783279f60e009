package host

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

func TestEveryListenAddressMustBind(t *testing.T) {
	for _, taken := range newHost(t, Config{Listen: addrs(loopbackTCP, loopbackQUIC)}).Libp2p().Addrs() {
		_, err := New(Config{ChainID: testChain, Listen: append(addrs(loopbackTCP), taken)})
		if !errors.Is(err, syscall.EADDRINUSE) || !strings.Contains(err.Error(), taken.String()) {
			t.Errorf("binding %s again: %v", taken, err)
		}
	}
}

func TestBadConfigIsExplained(t *testing.T) {
	for want, cfg := range map[string]Config{
		"chain ID is empty":      {},
		"number of peers":        {ChainID: testChain, TargetPeers: -1},
		"message size":           {ChainID: testChain, MaxMessageSize: -1},
		"no peer ID":             {ChainID: testChain, Persistent: []peer.AddrInfo{{Addrs: addrs(loopbackTCP)}}},
		"has no address":         {ChainID: testChain, Bootstrap: []peer.AddrInfo{{ID: "a"}}},
		"has 31 bytes":           {ChainID: testChain, PSK: make([]byte, 31)},
		"has 0 bytes":            {ChainID: testChain, PSK: []byte{}},
		"TCP alone, not QUIC":    {ChainID: testChain, PSK: make([]byte, 32), Listen: addrs(loopbackTCP, loopbackQUIC)},
		"none is named":          {ChainID: testChain, PersistentOnly: true},
		"needs the DHT":          {ChainID: testChain, Seed: true, DisableDHT: true},
		"definite host and port": {ChainID: testChain, Announce: addrs("/ip4/0.0.0.0/tcp/1")},
		`tcp/0": peers need`:     {ChainID: testChain, Announce: addrs(loopbackTCP)},
		"/udp/0: no transport":   {ChainID: testChain, Listen: addrs("/ip4/127.0.0.1/udp/0")},
	} {
		if _, err := New(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAddrsLeadToTheHostOverTCPFirst(t *testing.T) {
	for want, listen := range map[string][]string{"tcp": {loopbackQUIC, loopbackTCP}, "quic-v1": {loopbackQUIC}} {
		a, b := newHost(t, Config{}), newHost(t, Config{Listen: addrs(listen...)})
		found, err := peer.AddrInfosFromP2pAddrs(b.Addrs()...)
		must(t, err)
		if len(found) != 1 || len(found[0].Addrs) != len(listen) {
			t.Fatalf("listening on %v gave %v", listen, found)
		}
		must(t, a.connect(t.Context(), found[0]))
		if got := a.Libp2p().Network().ConnsToPeer(b.ID())[0].ConnState().Transport; got != want {
			t.Errorf("connected over %s, want %s", got, want)
		}
	}
}

func TestQUICFollowsTCPAwayFromLoopback(t *testing.T) {
	ranked := rankAddrs(addrs("/ip4/10.0.0.1/udp/1/quic-v1", "/ip4/10.0.0.1/tcp/1"), false)
	if len(ranked) != 2 || ranked[0].Delay != headStart || ranked[1].Delay != 0 {
		t.Errorf("ranked %v", ranked)
	}
}

// echo sends text to a peer's "echo" protocol and returns the answer.
func echo(t *testing.T, from, to *Host, text string) (string, error) {
	s, err := from.Libp2p().NewStream(t.Context(), to.ID(), from.ProtocolID("echo"))
	if err != nil {
		return "", err
	}
	defer s.Close()
	_, err = io.WriteString(s, text)
	err = errors.Join(err, s.CloseWrite())
	answer, readErr := io.ReadAll(s)
	return string(answer), errors.Join(err, readErr)
}

func serveEcho(s network.Stream) {
	text, _ := io.ReadAll(s)
	if string(text) == "panic" {
		panic("as asked")
	}
	_, _ = s.Write(text)
	_ = s.Close()
}

func TestAnyChainIDMakesAWorkingProtocolID(t *testing.T) {
	cfg := Config{ChainID: "a/b \n%é"}
	a, b := newHost(t, cfg), newHost(t, cfg)
	if got := a.ProtocolID("echo"); got != "/rowcast/a%2Fb%20%0A%25%C3%A9/echo/1.0.0" {
		t.Errorf("protocol ID %q", got)
	}
	b.Handle("echo", serveEcho)
	dial(t, a, b)
	if got, err := echo(t, a, b, "hello"); got != "hello" {
		t.Errorf("echo gave %q, %v", got, err)
	}
}

func TestAPanicCostsOnlyThatPeerItsConnection(t *testing.T) {
	var log journal
	server, good, bad := newHost(t, Config{Logger: log.logger()}), newHost(t, Config{}), newHost(t, Config{})
	server.Handle("echo", serveEcho)
	dial(t, good, server)
	dial(t, bad, server)
	if _, err := echo(t, bad, server, "panic"); err == nil {
		t.Error("the stream outlived the panic")
	}
	await.True(t, "the disconnection", func() bool { return !linked(bad, server) })
	if !linked(good, server) || log.count("serveEcho") == 0 {
		t.Errorf("other peer connected: %v; log: %s", linked(good, server), &log)
	}
}

func TestTrafficCountsStreamBytes(t *testing.T) {
	a, b := newHost(t, Config{}), newHost(t, Config{})
	b.Handle("echo", serveEcho)
	dial(t, a, b)
	const size = 100_000
	_, err := echo(t, a, b, strings.Repeat("x", size))
	must(t, err)
	traffic := b.Traffic()
	if got := traffic.ByProtocol[b.ProtocolID("echo")]; got.In != size || got.Out != size || traffic.In <= size || traffic.Out <= size {
		t.Errorf("traffic %+v", traffic)
	}
}

func TestTrafficTableIsCapped(t *testing.T) {
	m := newMeter(nil)
	for i := range 1000 {
		m.LogRecvMessageStream(1, protocol.ID(fmt.Sprint(i)), "")
	}
	if got := len(m.traffic().ByProtocol); got != maxMeteredProtocols {
		t.Errorf("%d protocols", got)
	}
}

func TestABanHoldsBothWaysAndExpires(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		var log journal
		a, b := newHost(t, s.place(Config{Logger: log.logger()})), newHost(t, s.place(Config{}))
		dial(t, a, b)
		a.Ban(b.ID(), errors.New("told a lie"))
		time.Sleep(banTerm - time.Minute)
		if a.connect(t.Context(), infos(b)[0]) == nil {
			t.Error("dialled a banned peer")
		}
		_ = b.connect(t.Context(), infos(a)[0]) // the dialler's side of the handshake may end first
		time.Sleep(time.Second)
		if linked(a, b) || linked(b, a) || log.count("told a lie") != 1 {
			t.Errorf("connected: %v, %v; log: %s", linked(a, b), linked(b, a), &log)
		}
		time.Sleep(time.Minute)
		dial(t, b, a)
		await.True(t, "the connection", fullMesh(a, b))
	})
}

func TestChurningIdentitiesCannotGrowTheBanTable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGate(Config{})
		for i := range maxBans + 100 {
			g.ban(peer.ID(fmt.Sprint(i)), refusedAsBanned)
			time.Sleep(time.Millisecond)
		}
		if len(g.bans) != maxBans || g.banned("99") || !g.banned("100") {
			t.Errorf("%d bans; last to go is banned: %v; first to stay: %v", len(g.bans), g.banned("99"), g.banned("100"))
		}
	})
}

func TestAClosedHostSaysSo(t *testing.T) {
	h := newHost(t, Config{})
	topic, _ := join(t, h, "txs")
	must(t, h.Close())
	must(t, h.Run(t.Context()))
	if _, err := h.Join("late", nil); !errors.Is(err, errClosed) {
		t.Errorf("Join: %v", err)
	}
	if err := topic.Publish(t.Context(), []byte("late")); !errors.Is(err, errClosed) {
		t.Errorf("Publish: %v", err)
	}
}

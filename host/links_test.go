package host

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

func TestRefusedPeerLearnsWhy(t *testing.T) {
	for _, listen := range []string{loopbackTCP, loopbackQUIC} {
		for reason, refuse := range map[string]func(*Config, peer.ID) func(*Host){
			"it has banned this node": func(_ *Config, caller peer.ID) func(*Host) {
				return func(h *Host) { h.Ban(caller, errors.New("a lie")) }
			},
			"add this node to its p2p.persistent": func(cfg *Config, _ peer.ID) func(*Host) {
				cfg.PersistentOnly, cfg.Persistent = true, []peer.AddrInfo{{ID: "another"}}
				return func(*Host) {}
			},
			"it has no room": func(*Config, peer.ID) func(*Host) { return func(h *Host) { h.gate.maxPeers = 0 } },
			"it is still starting": func(cfg *Config, _ peer.ID) func(*Host) {
				cfg.WaitForRun = true
				return func(*Host) {}
			},
		} {
			t.Run(listen+" "+reason, func(t *testing.T) {
				caller, cfg := newHost(t, Config{Listen: addrs(listen)}), Config{Listen: addrs(listen)}
				then := refuse(&cfg, caller.ID())
				h := newHost(t, cfg)
				then(h)
				await.True(t, "the caller to know", func() bool {
					_ = caller.connect(t.Context(), infos(h)[0]) // a reset may overtake the reason, once
					return strings.Contains(caller.refusals.recent(), reason)
				})
				if linked(h, caller) {
					t.Error("the caller got in")
				}
			})
		}
	}
}

func TestHostThatWaitsForRunLetsCallersInAfterIt(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		var log journal
		h := newHost(t, s.place(Config{WaitForRun: true}))
		caller := startHost(t, s.place(Config{Bootstrap: infos(h), Logger: log.logger()}))
		if time.Sleep(time.Minute); linked(h, caller) || log.count("it is still starting") == 0 {
			t.Errorf("linked: %v; log: %s", linked(h, caller), &log)
		}
		go func() { _ = h.Run(t.Context()) }()
		await.Within(t, maxRedial+time.Second, "the connection", fullMesh(h, caller))
	})
}

func TestOnlyAClientWithoutIdentifyMayStayUnidentified(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		h, without, broken := newHost(t, s.place(Config{})), newHost(t, s.place(Config{})), newHost(t, s.place(Config{}))
		without.Libp2p().RemoveStreamHandler(identify.ID)
		broken.Libp2p().SetStreamHandler(identify.ID, func(s network.Stream) { _, _ = io.Copy(io.Discard, s) })
		dial(t, without, h)
		dial(t, broken, h)
		if time.Sleep((identifyBeats + 1) * beat); !linked(h, without) || linked(h, broken) {
			t.Errorf("kept the one without: %v; the broken one: %v", linked(h, without), linked(h, broken))
		}
	})
}

func TestQuietStreamToAnOlderReleaseIsKept(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		h, old := newHost(t, s.place(Config{})), newHost(t, s.place(Config{}))
		old.Libp2p().RemoveStreamHandler(greetingProtocol)
		dial(t, h, old)
		_, err := h.Libp2p().NewStream(t.Context(), old.ID(), h.ProtocolID("echo"))
		must(t, err)
		if time.Sleep(10 * deadBeats * beat); !linked(h, old) {
			t.Error("the connection was closed")
		}
	})
}

func TestOnePeerOfTwoCannotMakeTheClockSeemWrong(t *testing.T) {
	for want, offsets := range map[time.Duration][]time.Duration{0: {-9, 8}, 1: {1, 900}, -2: {-900, -2}, 7: {-1, 7, 8}, 5: {5}} {
		if got := agreedOffset(offsets); got != want {
			t.Errorf("%v give %v, want %v", offsets, got, want)
		}
	}
}

package host

import (
	"bytes"
	"context"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

func TestAPrivateNetworkAdmitsOnlyThoseWithItsKey(t *testing.T) {
	cfg := Config{PSK: bytes.Repeat([]byte{1}, pskBytes)}
	h, friend := newHost(t, cfg), newHost(t, cfg)
	dial(t, friend, h)
	if got, err := echo(t, friend, h, "hello"); got != "hello" {
		t.Errorf("echo gave %q, %v", got, err)
	}
	for _, key := range [][]byte{nil, bytes.Repeat([]byte{2}, pskBytes)} {
		// Noise in place of a handshake can leave both sides waiting for more.
		ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
		if err := newHost(t, Config{PSK: key}).connect(ctx, infos(h)[0]); err == nil || peerCount(h) != 1 {
			t.Errorf("key %x: %v, with %d peers", key, err, peerCount(h))
		}
		cancel()
	}
}

// No host is built from these options, since port mapping would call the machine's router.
func TestNATTraversalIsAssembledOnlyWhenAskedFor(t *testing.T) {
	for _, nat := range []bool{false, true} {
		cfg := Config{NAT: nat}.withDefaults()
		var built libp2p.Config
		must(t, built.Apply((&Host{cfg: cfg, gate: newGate(cfg)}).options()...))
		for part, on := range map[string]bool{
			"port mapping":    built.NATManager != nil,
			"AutoNAT service": built.EnableService,
			"hole punching":   built.EnableHolePunching,
			"relay transport": built.Relay,
			"finding relays":  built.EnableAutoRelay,
		} {
			if on != nat {
				t.Errorf("NAT is %v, and %s is %v", nat, part, on)
			}
		}
	}
}

func TestAPrivatePeerIsNeitherARelayNorRelayedTo(t *testing.T) {
	public, private := newHost(t, Config{}), newHost(t, Config{})
	h := startHost(t, Config{Persistent: infos(public, private), PrivatePeers: []peer.ID{private.ID()}})
	await.True(t, "both peers", func() bool { return isMember(h, public) && isMember(h, private) })
	candidates := h.relayCandidates(t.Context(), 10)
	if len(candidates) != 1 || (<-candidates).ID != public.ID() {
		t.Error("the public peer is not the only candidate")
	}
	if rules := (relayRules{h.gate}); rules.AllowReserve(private.ID(), nil) || !rules.AllowReserve(public.ID(), nil) {
		t.Error("the public peer is not the only one that may reserve")
	}
}

package node

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rowcast/rowcast/internal/home"
)

func TestPeersMayBeGivenByName(t *testing.T) {
	names := []string{"/dns4/a.invalid/tcp/1/p2p/" + someID, "/dns6/a.invalid/udp/1/quic-v1/p2p/" + someID, "/dnsaddr/b.invalid/p2p/" + someID, "/dnsaddr/c.invalid"}
	cfg := DefaultConfig(t.TempDir())
	must(t, cfg.Set("p2p.bootstrap", strings.Join(names, ",")))
	must(t, cfg.Set("p2p.persistent", strings.Join(names, " ")))
	got, err := cfg.P2P.internal(home.Dir(cfg.Home))
	must(t, err)
	if len(got.Bootstrap) != 2 || len(got.Bootstrap[0].Addrs) != 3 || got.Bootstrap[1].ID != "" || len(got.Persistent) != 2 {
		t.Errorf("bootstrap %v, persistent %v", got.Bootstrap, got.Persistent)
	}
}

func TestSentrySettingsReachTheHost(t *testing.T) {
	cfg := DefaultConfig(t.TempDir())
	must(t, cfg.decode([]byte("[p2p]\npersistent_only = true\nprivate_peers = ['"+someID+"']\nnat = true")))
	got, err := cfg.P2P.internal(home.Dir(cfg.Home))
	must(t, err)
	if !got.PersistentOnly || !got.NAT || len(got.PrivatePeers) != 1 || got.PrivatePeers[0].String() != someID {
		t.Errorf("got %+v", got)
	}
	expectError(t, cfg.validate(), "p2p.persistent names no peer")
	cfg.P2P.Persistent = []string{somePeer}
	expectError(t, cfg.validate(), "p2p.nat would expose")
}

func TestAnnouncedAddressesAreTheOnesHandedOut(t *testing.T) {
	cfg := newChain(t)
	cfg.P2P.Announce = []string{"/ip4/127.0.0.9/tcp/9"}
	id, err := readPeerID(home.Dir(cfg.Home))
	must(t, err)
	want := []string{"/ip4/127.0.0.9/tcp/9/p2p/" + id.String()}
	stopped, err := Addrs(cfg)
	must(t, err)
	n, _ := start(t, cfg)
	running, err := Addrs(DefaultConfig(cfg.Home))
	must(t, err)
	if told := n.host.Addrs(); !slices.Equal(stopped, want) || !slices.Equal(running, want) || len(told) != 1 || told[0].String() != want[0] {
		t.Errorf("stopped %q, running %q, told to peers %v; want %q", stopped, running, told, want)
	}
}

func TestPreSharedKeyIsReadInEitherFormat(t *testing.T) {
	cfg := newChain(t)
	cfg.P2P.PSKFile = "psk"
	expectError(t, cfg.validate(), "take the QUIC addresses out")
	digits := strings.Repeat("ab", pskBytes)
	for content, good := range map[string]bool{
		digits + "\r\n": true, "/key/swarm/psk/1.0.0/\n/base16/\n" + digits + "\n": true,
		"": false, digits[2:]: false, digits + "ab": false, "secret": false,
	} {
		must(t, os.WriteFile(filepath.Join(cfg.Home, "psk"), []byte(content), 0o600))
		got, err := cfg.P2P.internal(home.Dir(cfg.Home))
		if !good {
			expectError(t, err, "neither 64 hex digits")
		} else if err != nil || !bytes.Equal(got.PSK, bytes.Repeat([]byte{0xab}, pskBytes)) {
			t.Errorf("%q gave %x, %v", content, got.PSK, err)
		}
	}
}

package node

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/addrs"
)

func TestPeersMayBeGivenByName(t *testing.T) {
	names := []string{"/dns4/a.invalid/tcp/1/p2p/" + someID, "/dns6/a.invalid/udp/1/quic-v1/p2p/" + someID, "/dnsaddr/b.invalid/p2p/" + someID, "/dnsaddr/c.invalid"}
	cfg := DefaultConfig(t.TempDir())
	must(t, cfg.Set("p2p.bootstrap", strings.Join(names, ",")))
	must(t, cfg.Set("p2p.persistent", strings.Join(names, " ")))
	got, err := cfg.P2P.internal(home.At(cfg.Home))
	must(t, err)
	if len(got.Bootstrap) != 2 || len(got.Bootstrap[0].Addrs) != 3 || got.Bootstrap[1].ID != "" || len(got.Persistent) != 2 {
		t.Errorf("bootstrap %v, persistent %v", got.Bootstrap, got.Persistent)
	}
}

func TestSentrySettingsReachTheHost(t *testing.T) {
	cfg := DefaultConfig(t.TempDir())
	must(t, decode(&cfg, []byte("[p2p]\npersistent_only = true\nprivate_peers = ['"+someID+"']\nnat = true")))
	got, err := cfg.P2P.internal(home.At(cfg.Home))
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
	id, err := peerID(cfg)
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
	digits := strings.Repeat("ab", 32)
	for content, good := range map[string]bool{
		digits + "\r\n": true, "/key/swarm/psk/1.0.0/\n/base16/\n" + digits + "\n": true,
		"": false, digits[2:]: false, digits + "ab": false, "secret": false,
	} {
		must(t, os.WriteFile(filepath.Join(cfg.Home, "psk"), []byte(content), 0o600))
		got, err := cfg.P2P.internal(home.At(cfg.Home))
		if !good {
			expectError(t, err, "neither 64 hex digits")
		} else if err != nil || !bytes.Equal(got.PSK, bytes.Repeat([]byte{0xab}, 32)) {
			t.Errorf("%q gave %x, %v", content, got.PSK, err)
		}
	}
}

func TestWebAddressesAreHandedOutAsPeersAreToldThem(t *testing.T) {
	cfg := newChain(t)
	cfg.P2P.Listen = []string{"/ip4/127.0.0.1/udp/0/quic-v1/webtransport", "/ip4/127.0.0.1/tcp/0/ws", "/ip4/127.0.0.1/udp/0/quic-v1"}
	n, stop := start(t, cfg)
	got, err := Addrs(cfg)
	must(t, err)
	if len(got) != 3 || !strings.Contains(got[0], "/quic-v1/p2p/") || !strings.Contains(got[2], "/webtransport/certhash/") {
		t.Fatalf("got %q", got)
	}
	for _, told := range n.host.Addrs() {
		if !slices.Contains(got, told.String()) {
			t.Errorf("%s is not among %q", told, got)
		}
	}
	_, err = addrs.ParsePeers(got)
	must(t, err)
	stop()

	cfg.P2P.Announce = []string{"/dns4/a.invalid/tcp/443/tls/ws", "/ip4/127.0.0.9/udp/9/quic-v1/webtransport"}
	_, hashes, _ := strings.Cut(got[2], "/webtransport")
	stopped, err := Addrs(cfg)
	must(t, err)
	n, _ = start(t, cfg)
	if want := cfg.P2P.Announce[1] + hashes; stopped[1] != want || !slices.Equal(stopped, n.Addrs()) || !strings.Contains(fmt.Sprint(n.host.Addrs()), want) {
		t.Errorf("stopped %q, running %q, told to peers %v; want %s", stopped, n.Addrs(), n.host.Addrs(), want)
	}
}

func TestWebAddressesThatCannotWorkAreExplained(t *testing.T) {
	const webTransport = "/ip4/127.0.0.1/udp/1/quic-v1/webtransport"
	cfg := DefaultConfig(t.TempDir())
	expectError(t, cfg.Set("p2p.listen", "/ip4/127.0.0.1/tcp/1/tls/ws"), "proxy")
	expectError(t, cfg.Set("p2p.bootstrap", webTransport+"/p2p/"+someID), "certhash")
	expectError(t, cfg.Set("p2p.announce", webTransport+"/certhash/uEiDDq4_xNyDorZBH3TlGazyJdOWSwvo4PUo5YHFMrvDE8g"), "leave out /certhash")
	cfg.P2P.Listen, cfg.P2P.Announce = []string{"/ip4/127.0.0.1/tcp/1/ws"}, []string{webTransport}
	expectError(t, cfg.P2P.validate(), "p2p.listen has none")
	cfg.P2P.PSKFile, cfg.P2P.Announce = "key", nil
	must(t, cfg.P2P.validate())
	cfg.P2P.Listen = []string{webTransport}
	expectError(t, cfg.P2P.validate(), "WebTransport")
}

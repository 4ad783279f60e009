package host

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

func hexID(t *testing.T, h *Host) string {
	raw, err := h.Libp2p().Peerstore().PubKey(h.ID()).Raw()
	must(t, err)
	digest := sha256.Sum256(raw)
	return hex.EncodeToString(digest[:20])
}

// idAt names the place of one host by the hex ID of another, or of the same.
func idAt(t *testing.T, id, place *Host) []peer.AddrInfo {
	addr, err := manet.ToNetAddr(place.Libp2p().Addrs()[0])
	must(t, err)
	peers, err := ParsePeers([]string{hexID(t, id) + "@" + addr.String()})
	must(t, err)
	return peers
}

func TestIDAtHostIsParsed(t *testing.T) {
	id := strings.Repeat("aB", 20)
	for text, want := range map[string]string{
		id + "@192.0.2.1:1":            "/ip4/192.0.2.1/tcp/1",
		"tcp://" + id + "@192.0.2.1:1": "/ip4/192.0.2.1/tcp/1",
		id + "@[2001:db8::1]:2":        "/ip6/2001:db8::1/tcp/2",
		id + "@a.invalid:3":            "/dns/a.invalid/tcp/3",
		id + "@0.0.0.0:4":              "/ip4/127.0.0.1/tcp/4",
		id + "@192.0.2.1":              "is not a host and port",
		id + "@:1":                     "is not a host and port",
		id + "@192.0.2.1:0":            "is not a host and port",
		id + "@a.invalid/udp/1:1":      "is not a host and port",
		id[2:] + "@192.0.2.1:1":        "nor 40 hex digits",
	} {
		peers, err := ParsePeers([]string{text})
		if got := fmt.Sprint(peers, err); !strings.Contains(got, want) || err == nil && asWritten(peers[0].ID) != strings.ToLower(id) {
			t.Errorf("%s gave %s, want %s", text, got, want)
		}
	}
}

func TestPeerNamedByFingerprintIsFoundWhenItComesLate(t *testing.T) {
	late := newHost(t, Config{DisableDHT: true})
	address := idAt(t, late, late)
	again := stop(t, late)
	var log journal
	h := startHost(t, Config{Persistent: address, PersistentOnly: true, Logger: log.debugLogger()})
	await.True(t, "a failed dial", func() bool { return log.count("cannot reach "+asWritten(address[0].ID)) > 0 })
	for range 2 { // the second time by the ID that it has learnt
		late = startHost(t, again)
		await.True(t, "the link", func() bool { return isMember(h, late) && linked(h, late) })
		again = stop(t, late)
	}
}

func TestNodeWithAnotherKeyIsNotTakenForThePeer(t *testing.T) {
	meant, other := startHost(t, Config{DisableDHT: true}), startHost(t, Config{DisableDHT: true})
	var log journal
	h := startHost(t, Config{Persistent: idAt(t, meant, other), Logger: log.debugLogger()})
	await.True(t, "several dials", func() bool { return log.count("the node there has the ID "+hexID(t, other)) >= 3 })
	if peerCount(h)+peerCount(other) != 0 || log.count("leads to a node with another ID") != 1 || log.count("want="+hexID(t, meant)) != 1 {
		t.Errorf("%d peers, and the log has:\n%s", peerCount(h), &log)
	}
}

func TestFingerprintsAdmitAndHidePeers(t *testing.T) {
	validator, stranger := startHost(t, Config{DisableDHT: true}), startHost(t, Config{})
	id, err := ParsePeerID(hexID(t, validator))
	must(t, err)

	closed := startHost(t, Config{Persistent: []peer.AddrInfo{{ID: id}}, PersistentOnly: true})
	dial(t, validator, closed)
	_ = stranger.connect(t.Context(), infos(closed)[0]) // the refusal may come after the dial has ended
	await.True(t, "the refusal", func() bool { return linked(closed, validator) && !linked(stranger, closed) })

	for _, private := range [][]peer.ID{nil, {id}} {
		sentry := startHost(t, Config{PrivatePeers: private})
		dial(t, validator, sentry)
		dial(t, stranger, sentry)
		await.True(t, "the validator", func() bool { return isMember(sentry, validator) })
		told, err := stranger.askForPeers(t.Context(), neighbour{id: sentry.ID(), addr: sentry.Libp2p().Addrs()[0]}, validator.ID())
		must(t, err)
		if isTold := strings.Contains(fmt.Sprint(told), validator.ID().String()); isTold != (private == nil) {
			t.Errorf("with %d private peers, the sentry told of %v", len(private), told)
		}
	}
}

func TestKnownPeerIsTriedAgainLongAfterItFailed(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		late := newHost(t, s.place(Config{}))
		known := []peer.AddrInfo{{ID: fingerprintOf(late.ID()), Addrs: late.Libp2p().Addrs()}}
		late.gate.isStarting.Store(true) // it turns callers away until it runs
		h, closed := startHost(t, s.place(Config{Known: known})), startHost(t, s.place(Config{Known: known, DisableDHT: true}))
		time.Sleep(10 * time.Minute)
		if linked(h, late) {
			t.Fatal("linked too soon")
		}
		late.gate.isStarting.Store(false)
		time.Sleep(maxRecall + time.Minute)
		if !linked(h, late) || linked(closed, late) {
			t.Errorf("linked: %t, and without a DHT: %t", linked(h, late), linked(closed, late))
		}
	})
}

package host

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/test"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

func TestARestartedNodeRejoinsFromItsSavedPeers(t *testing.T) {
	file := filepath.Join(t.TempDir(), "data", "peers.json")
	seed := startHost(t, Config{Seed: true})
	// It never dials, so only the file can bring the two together again.
	other := newHost(t, Config{})
	dial(t, other, seed)
	h := startHost(t, Config{Bootstrap: infos(seed), PeersFile: file})
	await.True(t, "a peer", func() bool { return isMember(h, other) })
	must(t, seed.Close())
	h = startHost(t, stop(t, h))
	await.True(t, "the node to rejoin", func() bool { return linked(h, other) })
}

func TestPeersAreSavedWhileRunningAndOutlastALongOutage(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		file := filepath.Join(t.TempDir(), "peers.json")
		h, other := startHost(t, s.place(Config{PeersFile: file})), newHost(t, s.place(Config{}))
		dial(t, other, h)
		time.Sleep(2 * firstSaveWait)
		if saved, err := readPeers(file, testChain); fmt.Sprint(saved.Peers) != fmt.Sprint(infos(other)) {
			t.Errorf("saved %v, %v", saved, err)
		}
		cfg := stop(t, other)
		time.Sleep(10 * time.Minute)
		other = newHost(t, cfg)
		await.Within(t, 2*time.Minute, "the redial", fullMesh(h, other))
	})
}

func TestABadPeersFileIsAWarningAndIsReplaced(t *testing.T) {
	for content, want := range map[string]string{
		"":                                     "damaged",
		`{"chain_id":"test-chain","peers":[{"`: "damaged",
		`{"chain_id":"test-chain","peers":[{"ID":"x","Addrs":[null]}]}`: "damaged",
		`{"chain_id":"other"}`: "of chain",
	} {
		file := filepath.Join(t.TempDir(), "peers.json")
		must(t, os.WriteFile(file, []byte(content), 0o600))
		var log journal
		other := newHost(t, Config{})
		h := startHost(t, Config{PeersFile: file, Bootstrap: infos(other), Logger: log.logger()})
		await.True(t, "a peer", func() bool { return isMember(h, other) })
		must(t, h.Close())
		if saved, err := readPeers(file, testChain); len(saved.Peers) != 1 || log.count(want) != 1 {
			t.Errorf("%q: saved %v, %v; log: %s", content, saved, err, &log)
		}
	}
}

func TestOnlyThePeersSeenLastAreSaved(t *testing.T) {
	p := newPeering(newHost(t, Config{}))
	for i := range int64(2 * maxSavedPeers) {
		id := test.RandPeerIDFatal(t)
		p.book.add(peer.AddrInfo{ID: id, Addrs: addrs(loopbackTCP)}, met)
		p.book[id].seen = time.Unix(i, 0)
	}
	saved := p.peersToSave().Peers
	if len(saved) != maxSavedPeers {
		t.Errorf("saving %d peers", len(saved))
	}
	for _, info := range saved {
		if p.book[info.ID].seen.Unix() < maxSavedPeers {
			t.Fatal("saving a peer of the older half")
		}
	}
}

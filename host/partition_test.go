package host

import (
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/marcopolo/simnet"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

// split is two sides of three hosts, which were one network until its seed went and the link between them was cut.
type split struct {
	*sim
	sides [2][]*Host
	seed  Config
	cut   atomic.Bool
}

// placeOn gives cfg a new address, on that side of the link.
func (s *split) placeOn(side int, cfg Config) Config {
	if s.hosts%2 == side {
		s.hosts++
	}
	return s.place(cfg)
}

func newSplit(t *testing.T, sim *sim, target int) *split {
	s := &split{sim: sim}
	side := func(addr net.Addr) int { return addr.(*net.UDPAddr).Port % 2 }
	drop := func(p *simnet.Packet) bool { return s.cut.Load() && side(p.From) != side(p.To) }
	sim.drop.Store(&drop)
	seed := startHost(t, s.place(Config{Seed: true}))
	for i := range 6 {
		cfg := Config{TargetPeers: target, Bootstrap: infos(seed), PeersFile: filepath.Join(t.TempDir(), "peers.json")}
		s.sides[i%2] = append(s.sides[i%2], startHost(t, s.placeOn(i%2, cfg)))
	}
	time.Sleep(5 * time.Second)
	for _, side := range s.sides {
		for i, h := range side {
			dial(t, h, side[(i+1)%len(side)])
		}
	}
	await.True(t, "one network", s.joined)
	time.Sleep(stableAfter)
	s.seed = stop(t, seed)
	s.cut.Store(true)
	return s
}

func (s *split) joined() bool {
	return slices.ContainsFunc(s.sides[0], func(a *Host) bool {
		return slices.ContainsFunc(s.sides[1], func(b *Host) bool { return linked(a, b) && linked(b, a) })
	})
}

func TestAPartitionHealsSoonAfterTheLinkReturns(t *testing.T) {
	for name, c := range map[string]struct {
		target    int
		meanwhile func(s *split, side int, cfg Config) Config // restarts every host
	}{
		"short of peers":    {target: 12},
		"with enough peers": {target: 1},
		"after restarts":    {1, func(_ *split, _ int, cfg Config) Config { return cfg }},
		"after one side has moved": {1, func(s *split, side int, cfg Config) Config {
			if side == 0 {
				return cfg
			}
			return s.placeOn(side, cfg)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T, sim *sim) {
				s := newSplit(t, sim, c.target)
				time.Sleep(10 * time.Minute)
				for i := 0; i < 6 && c.meanwhile != nil; i++ {
					h := &s.sides[i%2][i/2]
					*h = startHost(t, c.meanwhile(s, i%2, stop(t, *h)))
					time.Sleep(time.Minute)
				}
				if s.joined() {
					t.Fatal("the link was not cut")
				}
				s.cut.Store(false)
				await.Within(t, 45*time.Second, "the sides to meet", s.joined)
			})
		})
	}
}

func TestSidesThatHaveBothMovedMeetThroughTheirSeed(t *testing.T) {
	simulate(t, func(t *testing.T, sim *sim) {
		s := newSplit(t, sim, 1)
		for i := range 6 {
			h := &s.sides[i%2][i/2]
			*h = startHost(t, s.placeOn(i%2, stop(t, *h)))
			time.Sleep(time.Minute)
		}
		s.cut.Store(false)
		time.Sleep(time.Minute)
		if s.joined() {
			t.Fatal("the sides knew each other's addresses")
		}
		startHost(t, s.seed)
		await.Within(t, time.Minute, "the sides to meet", s.joined)
	})
}

func TestARestartedNodeTakesUpItsOldLinksThoughItNeedsFewer(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		h := startHost(t, s.place(Config{TargetPeers: 1, DHTClient: true, PeersFile: filepath.Join(t.TempDir(), "peers.json")}))
		var others []*Host // which never dial by themselves
		for range 6 {
			others = append(others, newHost(t, s.place(Config{})))
			dial(t, others[len(others)-1], h)
		}
		time.Sleep(time.Minute)
		kept := slices.DeleteFunc(others, func(other *Host) bool { return !linked(h, other) })
		h = startHost(t, stop(t, h))
		time.Sleep(time.Second)
		if len(kept) != 4 || peerCount(h) != 4 || slices.ContainsFunc(kept, func(other *Host) bool { return !linked(h, other) }) {
			t.Errorf("it had %d peers, and its %d are not the same", len(kept), peerCount(h))
		}
	})
}

func TestTheDeadLeaveRoomInTheBook(t *testing.T) {
	b, now := make(book), time.Now()
	for i := range maxContacts {
		id := peer.ID(fmt.Sprint(i))
		b.add(peer.AddrInfo{ID: id, Addrs: addrs(loopbackTCP)}, met)
		b[id].seen = now.Add(time.Duration(i))
		b[id].dialled(now, i == 0)
		b[id].dialled(now, false)
	}
	b.absent(nil, now)
	b.add(peer.AddrInfo{ID: "new", Addrs: addrs(loopbackTCP)}, hearsay)
	if b["new"] == nil || b["0"] == nil || b["1"] != nil || b[peer.ID(fmt.Sprint(maxContacts-1))] == nil {
		t.Errorf("the %d left should be the new one, the one that has answered, and those seen last", len(b))
	}
}

package node

import (
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/testkit/simtest"
)

var (
	weatherFirst     = flag.Uint64("weather.first", 1, "the first seed of the network's mishaps")
	weatherSeeds     = flag.Uint64("weather.seeds", 1, "how many seeds of them to run")
	weatherPartition = flag.Duration("weather.partition", 2*time.Minute, "how long a partition lasts, at least")
)

const (
	weatherNodes      = 20
	weatherValidators = 7

	// The bounds that docs/network.md states.
	noticeBound    = 8 * time.Second
	mendBound      = 30 * time.Second
	partitionBound = 90 * time.Second
)

// weather is a network of whole nodes in virtual time, and what befalls it.
type weather struct {
	*simtest.Network
	t        *testing.T
	rand     *rand.Rand
	machines []*machine
}

type machine struct {
	*Node      // nil while it is down
	stop       func()
	cfg        Config
	files      vfs.FS
	listen     []multiaddr.Multiaddr
	transports []libp2p.Option
}

func TestNetworkHealsAfterEveryMishap(t *testing.T) {
	if testing.Short() {
		t.Skip("takes seconds")
	}
	for seed := *weatherFirst; seed < *weatherFirst+*weatherSeeds; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			simtest.Run(t, 30*time.Millisecond, func(t *testing.T, sim *simtest.Network) {
				w := &weather{Network: sim, t: t, rand: rand.New(rand.NewPCG(seed, 0))}
				w.launch()
				mishaps := []func(){w.stall, w.moveHouse, w.dieSilently, w.partition, w.restart}
				for _, i := range w.rand.Perm(len(mishaps)) {
					mishaps[i]()
				}
			})
		})
	}
}

// launch has all meet through one node, whose address they are not given again.
func (w *weather) launch() {
	var keys []chain.PubKey
	for range weatherNodes {
		m := &machine{cfg: localConfig(w.t.TempDir()), files: vfs.NewMem()}
		m.cfg.RPC.Listen, m.cfg.App, m.cfg.P2P.TargetPeers, m.cfg.Consensus.BlockInterval = "", "noop", 4, 3*time.Second
		m.listen, m.transports = w.Plug(100)
		key, err := home.At(m.cfg.Home).EnsureValidatorKey()
		must(w.t, err)
		must(w.t, signer.Create(m.files, home.At(m.cfg.Home).SignState()))
		w.machines, keys = append(w.machines, m), append(keys, key.PubKey())
	}
	genesis := filepath.Join(w.t.TempDir(), "genesis.json")
	must(w.t, home.CreateGenesis(genesis, keys[:weatherValidators]...))
	for i, m := range w.machines {
		_, err := Init(m.cfg, genesis)
		must(w.t, err)
		if i > 0 {
			m.cfg.P2P.Bootstrap = w.machines[0].Addrs()
		}
		w.start(m)
		m.cfg.P2P.Bootstrap = nil
	}
	w.expectHealth("the launch", mendBound)
}

func (w *weather) start(m *machine) {
	logger := slog.New(slog.NewTextHandler(w.t.Output(), &slog.HandlerOptions{Level: slog.LevelError}))
	m.Node, m.stop = start(w.t, m.cfg, WithLogger(logger), func(n *Node) {
		n.files = m.files
		n.newHost = func(cfg host.Config) (*host.Host, error) {
			cfg.Listen, cfg.Transports, cfg.Metrics = m.listen, m.transports, nil
			return host.New(cfg)
		}
	})
}

func (w *weather) some(most int) (chosen []*machine) {
	for _, i := range w.rand.Perm(weatherNodes)[:1+w.rand.IntN(most)] {
		chosen = append(chosen, w.machines[i])
	}
	return chosen
}

func (w *weather) wait(least, most time.Duration) {
	time.Sleep(least + time.Duration(w.rand.Int64N(int64(most-least))))
}

func addressesOf(machines []*machine) map[string]bool {
	ips := map[string]bool{}
	for _, m := range machines {
		ips[simtest.IP(m.listen)] = true
	}
	return ips
}

func (w *weather) unplug(machines []*machine) {
	ips := addressesOf(machines)
	w.Cut(func(from, to string) bool { return ips[from] || ips[to] })
}

// kill stops nodes without a word to their peers.
func (w *weather) kill(machines []*machine) {
	w.unplug(machines)
	for _, m := range machines {
		m.stop()
		m.Node = nil
	}
}

// stall hits old connections, and then those that are being made in their place.
func (w *weather) stall() {
	stalled := w.some(10)
	w.unplug(stalled)
	w.wait(time.Second, 12*time.Second)
	w.Cut(nil)
	w.wait(0, time.Second)
	w.unplug(stalled)
	w.wait(5*time.Second, 7*time.Second)
	w.Cut(nil)
	w.expectHealth("a stall", mendBound)
}

func (w *weather) moveHouse() {
	moved := w.some(5)
	w.kill(moved)
	for _, m := range moved {
		m.listen, m.transports = w.Plug(100)
		w.start(m)
	}
	w.expectHealth("a change of addresses", mendBound)
}

func (w *weather) dieSilently() {
	dead := w.some(6)
	w.kill(dead)
	w.within(noticeBound, "a silent death", w.deadSession)
	w.wait(time.Second, 30*time.Second)
	w.Cut(nil)
	for _, m := range dead {
		w.start(m)
	}
	w.expectHealth("a return from the dead", mendBound)
}

// partition leaves neither side a quorum, and each all the peers that it wants.
func (w *weather) partition() {
	var side []*machine
	for _, i := range w.rand.Perm(weatherValidators)[:3] {
		side = append(side, w.machines[i])
	}
	for _, i := range w.rand.Perm(weatherNodes - weatherValidators)[:7] {
		side = append(side, w.machines[weatherValidators+i])
	}
	ips := addressesOf(side)
	w.Cut(func(from, to string) bool { return ips[from] != ips[to] })
	w.wait(*weatherPartition, *weatherPartition+time.Minute)
	w.Cut(nil)
	w.expectHealth("a long partition", partitionBound)
}

func (w *weather) restart() {
	restarted := w.some(weatherNodes)
	for _, m := range restarted {
		m.stop()
	}
	for _, m := range restarted {
		w.wait(0, 300*time.Millisecond)
		w.start(m)
	}
	w.expectHealth("restarts", mendBound)
}

func (w *weather) within(bound time.Duration, mishap string, fault func() string) {
	w.t.Helper()
	began := time.Now()
	for ; fault() != ""; time.Sleep(100 * time.Millisecond) {
		if time.Since(began) > bound {
			w.t.Fatalf("%v after %s, %s", bound, mishap, fault())
		}
	}
	w.t.Logf("%s: %v", mishap, time.Since(began))
}

// expectHealth wants a session on every connection, and two new blocks on every node.
func (w *weather) expectHealth(mishap string, bound time.Duration) {
	w.t.Helper()
	var goal int64
	for _, m := range w.machines {
		goal = max(goal, m.Status().Height+2)
	}
	w.within(bound, mishap, func() string {
		for i, m := range w.machines {
			if s := m.Status(); s.Height < goal {
				return fmt.Sprintf("node %d is short of height %d: %+v", i, goal, s)
			}
			for _, id := range m.host.Libp2p().Network().Peers() {
				if other := w.running(id); other == nil || !m.hasSession(id) || !other.hasSession(m.host.ID()) {
					return fmt.Sprintf("node %d has a connection without a session", i)
				}
			}
		}
		return w.deadSession()
	})
}

func (w *weather) deadSession() string {
	for i, m := range w.machines {
		if m.Node != nil && slices.ContainsFunc(m.engine.Status().Peers, func(p consensus.PeerStatus) bool { return w.running(p.ID) == nil }) {
			return fmt.Sprintf("node %d has a session with a dead peer", i)
		}
	}
	return ""
}

func (w *weather) running(id peer.ID) *machine {
	for _, m := range w.machines {
		if m.Node != nil && m.host.ID() == id {
			return m
		}
	}
	return nil
}

func (m *machine) hasSession(id peer.ID) bool {
	return slices.ContainsFunc(m.engine.Status().Peers, func(p consensus.PeerStatus) bool { return p.ID == id && p.Height > 0 })
}

package sim

import (
	"fmt"
	"io"
	"maps"
	"runtime/debug"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/internal/chaintest"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/rowset"
)

// scenario fixes what a test cares about. The seed chooses the rest.
type scenario struct {
	seed       uint64
	validators int // 0: any
	codec      *rowset.Codec
	trace      io.Writer
}

// run returns the world as it ended, and the first broken invariant.
func (s scenario) run() (w *world, err error) {
	w = newWorld(s.seed, s.codec, s.trace)
	defer func() {
		switch r := recover().(type) {
		case nil:
		case failure:
			err = fmt.Errorf("seed %d fails %s", s.seed, r)
		default:
			err = fmt.Errorf("seed %d panics: %v\n%s", s.seed, r, debug.Stack())
		}
	}()
	w.populate(w.choosePowers(s.validators))
	w.corrupt()
	w.wire(min(len(w.nodes)-1, 1+w.rand.IntN(4)), w.between(time.Millisecond, 120*time.Millisecond))
	for _, n := range w.nodes {
		n.start()
	}

	c := w.startChaos()
	heights := 1 + w.rand.IntN(max(24/len(w.nodes), 1))
	w.runUntil(w.between(time.Second, 30*time.Second), func() bool { return len(w.judge.decided) >= heights })
	// Let the healing fall anywhere in a round.
	w.runUntil(w.between(0, w.timeouts.BlockInterval), func() bool { return false })

	// Two heights on, nothing that was decided or signed before can have helped.
	quorum, goal := c.heal(), int64(len(w.judge.decided)+2)
	if !w.runUntil(time.Hour, func() bool {
		return int64(len(w.judge.decided)) >= goal && !slices.ContainsFunc(quorum, func(n *node) bool { return n.height() < goal })
	}) {
		w.failf("the healed quorum does not reach height %d:%s", goal, describeAll(quorum))
	}
	return w, nil
}

func describeAll(nodes []*node) (text string) {
	for _, n := range nodes {
		m := n.replica.Core().Machine()
		text += fmt.Sprintf("\n%v is at %d/%d/%v, locked in round %d", n, m.Height(), m.Round(), m.Step(), m.Locked().Round)
	}
	return text
}

// choosePowers favours small sets, which are cheap and have the most edge cases.
func (w *world) choosePowers(count int) []int64 {
	switch draw := w.rand.IntN(1000); {
	case count > 0:
	case draw < 930:
		count = 4 + w.rand.IntN(4)
	case draw < 990:
		count = 8 + w.rand.IntN(7)
	case draw < 999:
		count = 15 + w.rand.IntN(16)
	default:
		count = 31 + w.rand.IntN(70)
	}
	// Small powers often add up to exactly a third or two thirds.
	most := pick(w, []int64{1, 3, 3, 1000})
	powers := make([]int64, count)
	for i := range powers {
		powers[i] = 1 + w.rand.Int64N(most)
	}
	return powers
}

func (w *world) populate(powers []int64) {
	w.genesis = chaintest.Genesis(powers...)
	w.genesis.Params.MaxBytes, w.genesis.Params.EvidenceMaxBytes = int64(rowset.Capacity(16)), 1<<10
	w.genesis.Params.Format = w.codec.Format()
	w.verifier, w.judge = chain.NewVerifier(w.genesis.ChainID), newJudge(w)
	w.timeouts = voting.Timeouts{
		Propose: w.between(100*time.Millisecond, time.Second), ProposeDelta: 250 * time.Millisecond,
		Vote: w.between(10*time.Millisecond, 300*time.Millisecond), VoteDelta: 100 * time.Millisecond,
		BlockInterval: pick(w, []time.Duration{0, 100 * time.Millisecond, time.Second}),
	}
	w.blockTxs = w.randomTxs
	for i, power := range powers {
		w.addNode(new(chaintest.Key(i)), power)
	}
	if w.chance(0.3) {
		w.addNode(nil, 0)
	}
}

func (w *world) addNode(key *chain.PrivKey, power int64) *node {
	state, err := chain.NewState(w.genesis)
	w.check(err)
	n := &node{
		w: w, index: len(w.nodes), key: key, power: power, fs: vfs.NewCrashableMem(), store: &store{state: state},
		skew: w.between(-time.Minute, time.Minute), drift: 0.9 + w.rand.Float64()/5,
		slowness:  pick(w, []time.Duration{time.Millisecond, 5 * time.Millisecond, 30 * time.Millisecond}),
		bandwidth: pick(w, []int{100 << 10, 1 << 20, 12 << 20}),
		mempool:   mempool{share: pick(w, []float64{0, 0.5, 0.9, 0.9, 1})},
	}
	if key != nil {
		w.check(signer.Create(n.fs, "sign_state"))
	}
	w.nodes = append(w.nodes, n)
	return n
}

// corrupt makes validators faulty, with as much power as is tolerated.
func (w *world) corrupt() {
	if w.chance(0.2) {
		return
	}
	all := misbehaviours()
	var power int64
	for _, i := range w.rand.Perm(len(w.genesis.Validators)) {
		if n := w.nodes[i]; 3*(power+n.power) < w.judge.total {
			power += n.power
			name := pick(w, slices.Sorted(maps.Keys(all)))
			w.tracef("%v is faulty: %s", n, name)
			n.faulty = all[name](&attacker{node: n, name: name})
		}
	}
}

// wire makes a connected graph in which each node dials some others.
func (w *world) wire(dials int, latency time.Duration) {
	for i, n := range w.nodes {
		if i > 0 {
			w.addLink(n, w.nodes[w.rand.IntN(i)], w.between(latency/4, latency))
		}
		for range dials - 1 {
			w.addLink(n, pick(w, w.nodes), w.between(latency/4, latency))
		}
	}
}

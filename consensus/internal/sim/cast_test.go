package sim

import (
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/voting"
)

// cast chooses a run's chain, its nodes and their links. Nothing is started.
func (w *world) cast(validators int, aimsAtLocks bool) {
	powers := w.choosePowers(validators)
	if aimsAtLocks {
		// Equal powers make it easy to be one vote short.
		powers = slices.Repeat([]int64{1}, pick(w, []int{4, 4, 4, 4, 4, 4, 5, 7}))
	}
	if w.chance(0.3) {
		powers = append(powers, 0) // a validator to come
	}
	w.plan = newPlan(powers, w.codec.Format())
	first := &w.plan.eras[0]
	w.plan.initial = pick(w, []int64{1, 1, 2, 1000, 1 << 40})
	first.params.VoteExtensionsEnableHeight = pick(w, []int64{0, 0, 0, w.plan.initial, w.plan.initial, w.plan.initial + 2})
	if w.chance(0.3) {
		first.params.EvidenceMaxAgeBlocks, first.params.EvidenceMaxAge = 1, 1
	}
	w.launch()
	if w.chance(0.2) {
		w.addNode(noSeat)
	}
	w.recruit(aimsAtLocks)
	w.planChanges(w.gang.seats)

	w.timeouts = voting.Timeouts{
		Propose: w.between(100*time.Millisecond, time.Second), ProposeDelta: 250 * time.Millisecond,
		Vote: w.between(10*time.Millisecond, 300*time.Millisecond), VoteDelta: 100 * time.Millisecond,
		BlockInterval: pick(w, []time.Duration{0, 100 * time.Millisecond, time.Second}),
	}
	w.idles, w.syncInterval = w.chance(0.25), pick(w, []time.Duration{0, 200 * time.Millisecond, 200 * time.Millisecond, 3 * time.Second})
	w.hasClient = func(*node, int64) bool { return w.chance(0.3) }
	w.chooseLoad()
	w.equip()
	dials, latency := 1+w.rand.IntN(4), w.between(time.Millisecond, 120*time.Millisecond)
	if aimsAtLocks {
		w.mesh(latency/4, w.nodes...)
	} else {
		w.wire(dials, latency)
	}
}

// choosePowers favours small sets, which are cheap and have the most edge cases.
func (w *world) choosePowers(count int) []int64 {
	switch draw := w.rand.IntN(10_000); {
	case count > 0:
	case draw < 1000:
		count = 1 + w.rand.IntN(3)
	case draw < 8000:
		count = 4 + w.rand.IntN(2)
	case draw < 9800:
		count = 6 + w.rand.IntN(2)
	case draw < 9980:
		count = 8 + w.rand.IntN(7)
	case draw < 9998:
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

// launch makes the plan's genesis, and a node for each of its keys.
func (w *world) launch() {
	w.genesis = w.plan.genesis()
	w.verifier = chain.NewVerifier(w.genesis.ChainID)
	for seat := range w.plan.keys {
		w.addNode(seat)
	}
}

// recruit makes validators faulty, with as much power as is tolerated.
func (w *world) recruit(aimsAtLocks bool) {
	if w.chance(0.2) {
		return
	}
	faulty := w.minority(w.plan.initial, seats{}, w.nodes)
	for _, n := range w.nodes[:len(w.plan.keys)] {
		if !n.isIn(faulty) {
			continue
		}
		var ways []way
		if aimsAtLocks {
			ways = append(some(w, 0.15, waysToVote()...), pick(w, waysToUnlock()))
		} else {
			ways = slices.Concat(some(w, 0.2, waysToVote()...), some(w, 0.15, waysToRelay()...), some(w, 0.8, pick(w, waysToPropose())))
		}
		if len(w.nodes) > 8 {
			ways = shuffled(w, ways)[:min(len(ways), 1)] // or a large gang would take minutes
		}
		w.judge.note("attackers with several misbehaviours", len(ways) > 1)
		slices.Reverse(ways) // what a forger sends then passes through the others
		n.corrupt(ways...)
	}
	w.judge.note("gangs", len(w.gang.members) > 1)
}

// equip gives each node its own clock, speed and share of the transactions.
func (w *world) equip() {
	// Now and then the genesis time is still to come.
	sinceGenesis, skew, drift := time.Hour, time.Minute, 0.1
	if w.chance(0.5) {
		sinceGenesis, skew, drift = pick(w, []time.Duration{time.Hour, time.Hour, time.Hour, -time.Second}), 50*time.Millisecond, 0
	}
	for _, n := range w.nodes {
		n.skew, n.drift = sinceGenesis+w.between(-skew, skew), 1+drift*(2*w.rand.Float64()-1)
		n.slowness = pick(w, []time.Duration{time.Millisecond, 5 * time.Millisecond, 30 * time.Millisecond})
		n.bandwidth = pick(w, []int{100 << 10, 1 << 20, 12 << 20})
		n.mempool.share = pick(w, []float64{0, 0.5, 0.9, 0.9, 1})
	}
}

func (w *world) hasTrueClocks() bool { return w.nodes[0].drift == 1 }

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

func (w *world) mesh(latency time.Duration, nodes ...*node) {
	for i, a := range nodes {
		for _, b := range nodes[:i] {
			w.addLink(a, b, latency)
		}
	}
}

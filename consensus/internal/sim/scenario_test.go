package sim

import (
	"fmt"
	"io"
	"runtime/debug"
	"slices"
	"time"

	"github.com/rowcast/rowcast/internal/signer/signing"
	"github.com/rowcast/rowcast/rowset"
)

// patience is how long a healed chain may take over anything.
const patience = 10 * time.Minute

// scenario fixes what a test cares about. The seed chooses the rest.
type scenario struct {
	seed       uint64
	validators int // 0: any
	codec      *rowset.Codec
	trace      io.Writer
}

// run returns the world as it ended, and the first broken invariant.
func (s scenario) run() (*world, error) {
	w := newWorld(s.seed, s.codec, s.trace)
	if err := catch(func() { w.play(s.validators) }); err != nil {
		return w, fmt.Errorf("seed %d %w", s.seed, err)
	}
	return w, nil
}

func catch(run func()) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case failure:
			err = fmt.Errorf("fails %s", r)
		default:
			err = fmt.Errorf("panics: %v\n%s", r, debug.Stack())
		}
	}()
	run()
	return nil
}

// play is a run: faults, then progress, then justice.
func (w *world) play(validators int) {
	aimsAtLocks := validators == 0 && w.chance(0.2)
	w.cast(validators, aimsAtLocks)
	c := &chaos{world: w}
	heights, limit := 1+w.rand.IntN(min(1+350/len(w.nodes)/len(w.nodes), plannedHeights)), w.between(2*time.Second, 40*time.Second)
	switch draw := w.rand.IntN(10); {
	case aimsAtLocks:
		c.rationPolkas()
		heights, limit = 1+w.rand.IntN(2), w.between(5*time.Second, time.Minute)
	case draw == 0:
		c.splitPolkas()
		heights = 1 + heights/3
	case draw > 1:
		c.strikeAtRandom()
	}
	if w.chance(0.15) {
		c.launchInDoubt()
	}
	for _, n := range w.nodes {
		n.start()
	}
	w.runUntil(limit, func() bool { return len(w.judge.decided) >= heights })
	// Let the healing fall anywhere in a round.
	w.pass(w.between(0, w.timeouts.BlockInterval))

	// Two heights on, nothing that was decided or signed before can have helped.
	healed := c.heal()
	w.expectHeights(healed, 2)
	if len(w.nodes) >= 15 {
		return // the rest would double the cost
	}
	if c.hasDoubts && w.hasTrueClocks() {
		w.expectTrust(healed)
	}
	if len(w.gang.members) > 0 && len(healed) > 1 {
		w.expectJustice(healed)
	}
	if w.chance(0.05) {
		c.startCopy(healed)
	}
}

func (w *world) expectHeights(nodes []*node, count int64) {
	goal := w.judge.undecided() + count
	if !w.runUntil(patience, func() bool { return !slices.ContainsFunc(nodes, func(n *node) bool { return n.height() < goal }) }) {
		w.failf("the healed nodes do not reach height %d:%s", goal, describeAll(nodes))
	}
}

// expectTrust has doubts end by themselves on a chain that goes on. Only blocksync, which
// every real node has, is sure to catch up with a chain that does not wait.
func (w *world) expectTrust(nodes []*node) {
	if w.syncInterval == 0 {
		w.syncInterval = 200 * time.Millisecond
		for _, n := range nodes {
			n.pollLater()
		}
	}
	isInDoubt := func(n *node) bool {
		return n.seat != noSeat && n.record.Standing().Doubt != signing.NoDoubt && n.record.Standing().Doubt != signing.Elsewhere
	}
	lastChance := w.judge.undecided() + 30
	w.runUntil(patience, func() bool { return !slices.ContainsFunc(nodes, isInDoubt) || w.judge.undecided() > lastChance })
	if i := slices.IndexFunc(nodes, isInDoubt); i >= 0 {
		w.failf("%v is still in doubt:%s", nodes[i], describeAll(nodes))
	}
}

// expectJustice has nodes that are up and connected find the double votes that reach them.
func (w *world) expectJustice(nodes []*node) {
	isDown := func(l *link) bool {
		return l.ends[0] == nil && slices.Contains(nodes, l.a) && slices.Contains(nodes, l.b)
	}
	w.runUntil(patience, func() bool { return !slices.ContainsFunc(w.links, isDown) })
	j := w.judge
	j.watchers = nodes
	w.expectHeights(nodes, 1)
	j.isClosed = true
	lastChance := j.undecided() + 8
	w.runUntil(patience, func() bool { return len(j.cases) == 0 || j.undecided() > lastChance })
	if len(j.cases) > 0 {
		w.failf("nobody has reported the double vote of seat %d at height %d", j.cases[0].seat, j.cases[0].height)
	}
}

func describeAll(nodes []*node) (text string) {
	for _, n := range nodes {
		m := n.machine()
		text += fmt.Sprintf("\n%v is at %d/%d/%v, locked in round %d", n, m.Height(), m.Round(), m.Step(), m.Locked().Round)
		if n.record != nil {
			text += fmt.Sprintf(", with the standing %+v", n.record.Standing())
		}
	}
	return text
}

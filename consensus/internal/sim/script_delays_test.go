package sim

import (
	"crypto/sha256"
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
)

// oneWay is the delay of a link in these scripts. Links add up to an eighth to it.
const oneWay = 100 * time.Millisecond

// race makes disks, processors and bandwidth free, and leaves no pause between blocks.
func (w *world) race() {
	w.timeouts.BlockInterval = 0
	for _, n := range w.nodes {
		n.slowness, n.bandwidth = 8*time.Microsecond, 1<<40
	}
}

// delaysPerHeight runs the chain on, and counts in the longest delay of a link.
func (w *world) delaysPerHeight(nodes []*node, heights int64) float64 {
	w.expectHeights(nodes, 1)
	began := w.now
	w.expectHeights(nodes, heights)
	return float64(w.now-began) / float64(heights) / float64(oneWay+oneWay/8)
}

func roomForAMegabyte(params *chain.Params) { params.MaxBytes = 1 << 20 }

// fill gives each block so many transactions, which every mempool holds if they are warm.
func (w *world) fill(count, size int, isWarm bool) {
	w.blockTxs = func() (txs [][]byte) {
		var pool mempool
		for range count {
			txs = append(txs, w.randomBytes(size))
			if isWarm {
				pool.txs, pool.hashes = txs, append(pool.hashes, sha256.Sum256(txs[len(txs)-1]))
			}
		}
		for _, n := range w.nodes {
			n.mempool = pool
		}
		return txs
	}
}

func TestHeightTakesThreeDelays(t *testing.T) {
	for name, fill := range map[string]func(*world){
		"empty":                      func(*world) {},
		"small and in no mempool":    func(w *world) { w.fill(20, 1000, false) },
		"with a hint of over 16 KiB": func(w *world) { w.fill(3500, 100, true) },
	} {
		t.Run(name, func(t *testing.T) {
			calmWith(t, []int64{1, 1, 1, 1}, roomForAMegabyte, func(w *world) {
				w.race()
				fill(w)
				w.mesh(oneWay, w.nodes...)
				startAll(w.nodes...)
				w.expectHeights(w.nodes, 3)
				if delays := w.delaysPerHeight(w.nodes, 4); delays > 3.1 {
					w.failf("a height takes %.2f delays", delays)
				}
			})
		})
	}
}

// Each validator hears only its own sentry, so every message crosses three links.
func TestBlockCrossesEachRelayInOneDelay(t *testing.T) {
	for name, isWarm := range map[string]bool{"as a hint": true, "as rows": false} {
		t.Run(name, func(t *testing.T) {
			calm(t, 4, false, func(w *world) {
				validators := w.nodes
				for _, n := range validators {
					// With two, a validator has a route to choose.
					w.addLink(n, w.addNode(noSeat), oneWay)
					w.addLink(n, w.addNode(noSeat), oneWay)
				}
				w.race()
				w.fill(20, 1000, isWarm)
				w.mesh(oneWay, w.nodes[len(validators):]...)
				startAll(w.nodes...)
				w.expectHeights(w.nodes, 5)
				if delays := w.delaysPerHeight(validators, 4); delays > 9.1 {
					w.failf("a height takes %.2f delays", delays)
				}
			})
		})
	}
}

// Nothing waits for a node without a key, so it must take less than the chain over each height.
func TestFollowerThatSlipsBehindGetsLevelAgain(t *testing.T) {
	calm(t, 4, false, func(w *world) {
		follower, validators := w.addNode(noSeat), w.nodes[:4]
		w.race()
		w.fill(20, 1000, false)
		w.mesh(oneWay, w.nodes...)
		startAll(w.nodes...)
		w.expectHeights(w.nodes, 4)
		for c := range follower.heldUntil {
			follower.heldUntil[c] = w.now + 10*oneWay
		}
		w.expectHeights(validators, 12)
		if w.pass(oneWay); follower.height() != w.judge.undecided() {
			w.failf("it is at height %d of %d", follower.height(), w.judge.undecided())
		}
	})
}

// One validator executes each block so late that the next has been proposed by then.
func TestSlowNodeIsSentWhatItCouldNotKeep(t *testing.T) {
	calm(t, 3, false, func(w *world) {
		w.race()
		w.nodes[0].appDelay = time.Second
		w.mesh(oneWay, w.nodes...)
		startAll(w.nodes...)
		w.expectHeights(w.nodes, 30)
		if late := w.judge.tally["heights decided after round 0"]; late > 0 {
			w.failf("%d heights took more than a round", late)
		}
	})
}

func (w *world) turnsOf(n *node, from int) (turns int) {
	for _, head := range w.judge.decided[from:] {
		if head.Header.ProposerAddress == n.key().PubKey().Address() {
			turns++
		}
	}
	return turns
}

func TestDeadProposerCostsTwoDelaysAndGetsItsTurnsBack(t *testing.T) {
	calm(t, 7, false, func(w *world) {
		dead, others := w.nodes[0], w.nodes[1:]
		w.syncInterval = time.Second
		w.race()
		w.mesh(oneWay, w.nodes...)
		startAll(w.nodes...)
		w.expectHeights(w.nodes, 10)
		dead.hold()
		w.expectHeights(others, 8)
		// In one height of seven: nil prevotes, nil precommits, and word of the new round.
		if delays := w.delaysPerHeight(others, 21); delays > 3+3.0/7 {
			w.failf("a height takes %.2f delays", delays)
		}
		dead.release()
		w.expectHeights(w.nodes, 2)
		back := len(w.judge.decided)
		if w.expectHeights(w.nodes, 21); w.turnsOf(dead, back) < 3 {
			w.failf("it is back, and has proposed %d of 21 blocks", w.turnsOf(dead, back))
		}
	})
}

func TestLiarHasADeadProposerWaitedForEverMoreRarely(t *testing.T) {
	calm(t, 4, false, func(w *world) {
		others := w.nodes[1:]
		others[0].corrupt(way{"false signs of life", func(r role) misbehaviour { return falseSigns{r} }})
		w.race()
		w.mesh(time.Millisecond, w.nodes...)
		startAll(others...)
		// Of 40 turns, the first is waited for, and then those after 0, 1, 3, 7 and 15 more.
		if w.expectHeights(others, 160); w.now > 9*w.timeouts.Propose {
			w.failf("it has cost the chain %d timeouts", w.now/w.timeouts.Propose)
		}
	})
}

// The far validator's votes come heights late. Of its two peers, one drops its signs of life.
func TestFarValidatorKeepsItsTurns(t *testing.T) {
	calm(t, 7, false, func(w *world) {
		far, near := w.nodes[0], w.nodes[1:]
		near[0].corrupt(way{"false signs of life", func(r role) misbehaviour { return falseSigns{r} }})
		w.race()
		w.mesh(oneWay/20, near...)
		w.addLink(far, near[0], oneWay)
		w.addLink(far, near[1], oneWay)
		w.syncInterval = 200 * time.Millisecond
		startAll(w.nodes...)
		w.expectHeights(near, 30)
		from := len(w.judge.decided)
		if w.expectHeights(near, 70); w.turnsOf(far, from) < 10 {
			w.failf("it has proposed %d of 70 blocks", w.turnsOf(far, from))
		}
	})
}

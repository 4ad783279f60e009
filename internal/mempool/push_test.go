package mempool

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/rowcast/rowcast/protocols"
)

const (
	allowance = 68 << 10
	bodyCost  = 16
)

// newPair returns two nodes 50 ms apart, once their session has begun.
func newPair(t *testing.T) (s *sim, a, b *simNode) {
	s = newSim(t, 2, nil)
	s.connect(s.nodes[0], s.nodes[1], 50*ms)
	s.run(time.Second)
	return s, s.nodes[0], s.nodes[1]
}

// inject sends a frame that a node's exchange did not make, to its first peer.
func (s *sim) inject(from *simNode, f *frame) {
	from.tamper = func(*frame) {}
	s.transmit(from.ends[0], f)
}

func pushOf(txs ...[]byte) *frame { return &frame{Offers: []protocols.TxBatch{{Txs: txs}}} }

func filler(mark byte, size int) []byte {
	return append([]byte{'*'}, bytes.Repeat([]byte{mark}, size-1)...)
}

// countAllowance follows what a node with one peer has allowed it in all.
func countAllowance(n *simNode) *int {
	total := new(int)
	n.tamper = func(f *frame) { *total = max(*total, int(f.Allowance)) }
	return total
}

func TestSteadyLoadTakesOneDelayAndAShortWait(t *testing.T) {
	for _, gap := range []time.Duration{14 * ms, 3500 * time.Microsecond} { // 500 and 2,000 a second, over 7 nodes
		s, a, b := newPair(t)
		const count, steps = 2000, 7
		var waited time.Duration
		for range count {
			s.send(a, 'a', 1, 250)
			for range steps {
				s.run(gap / steps)
				waited += time.Duration(a.Len()-b.Len()) * gap / steps
			}
		}
		s.run(70 * ms)
		s.expect("pushed", b.pushed, count)
		if mean := waited / count; mean > 61*ms {
			t.Errorf("a transaction every %v took %v on average", gap, mean)
		}
	}
}

func TestBurstBeyondTheAllowanceIsOfferedAndKeepsItsOrder(t *testing.T) {
	s, a, b := newPair(t)
	s.send(a, 'a', 2000, 250)
	s.run(50 * ms)
	s.expect("pending after one delay", b.Len(), 256)
	s.run(time.Second)
	s.expect("pending", b.Len(), 2000)
	s.expect("bodies", b.bodies, 2000)
}

func TestBacklogIsOfferedAndWhatFollowsIsPushed(t *testing.T) {
	s := newSim(t, 2, nil)
	a, b := s.nodes[0], s.nodes[1]
	s.send(a, 'a', 256, 100)
	s.connect(a, b, ms)
	s.run(2 * ms)
	s.send(a, 'a', 5, 100)
	s.run(time.Second)
	s.expect("pushed", b.pushed, 5)
	s.expect("pending", b.Len(), 261)
}

// transmit checks each frame.
func TestFrameHoldsTheBodiesOfOneBatch(t *testing.T) {
	s, a, b := newPair(t)
	s.send(a, '*', 1, 70_000)
	s.run(99 * ms)
	arrive := s.events[0].do // the request
	s.events[0].do = func() {
		arrive()
		s.send(a, 'a', 2, 33_000)
	}
	s.run(time.Second)
	s.expect("pushed", b.pushed, 2)
	s.send(a, 'a', 600, 10)
	s.run(time.Second)
	s.expect("pending", b.Len(), 603)
}

func TestPushBeyondTheAllowanceEarnsABan(t *testing.T) {
	for _, excess := range []int{0, 1} {
		s, a, b := newPair(t)
		s.inject(a, pushOf(filler('a', allowance/2-bodyCost)))
		s.inject(a, pushOf(filler('b', allowance/2-bodyCost+excess)))
		b.exchange.Yield(s.now) // or the first would be renewed at once
		if s.run(50 * ms); excess == 0 {
			must(t, a.banned)
		} else {
			expectRefusal(t, a.banned, protocols.ErrInvalid, "beyond the allowance")
		}
	}
}

func TestPushedBodyCannotBeAskedFor(t *testing.T) {
	s, a, b := newPair(t)
	s.send(a, 'a', 1, 100)
	s.run(time.Second)
	s.inject(b, &frame{Requests: []protocols.TxRequest{{Offer: 0}}})
	s.run(time.Second)
	expectRefusal(t, b.banned, protocols.ErrInvalid, "of which 0 are new")
}

func TestPushedBodyOverTheNodesLimitIsLeftOut(t *testing.T) {
	s := newSim(t, 2, func(c *Config) { c.MaxTxBytes = 100 })
	s.connect(s.nodes[0], s.nodes[1], ms)
	s.run(time.Second)
	s.inject(s.nodes[0], pushOf(filler('a', 101), filler('b', 100)))
	s.run(time.Second)
	s.expect("pending bytes", int(s.nodes[1].Bytes()), 100)
}

func TestPusherOfDuplicatesOrJunkIsSlowedUntilItMends(t *testing.T) {
	const size = 4000
	for name, body := range map[string]func(int) []byte{
		"duplicates": func(int) []byte { return filler('a', size) },
		"junk":       func(i int) []byte { return fmt.Appendf(nil, "j%0*d", size-1, i) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newSim(t, 2, nil)
			pusher, victim := s.nodes[0], s.nodes[1]
			victim.checked['j'] = 1
			allowed, count := countAllowance(victim), 0
			s.connect(pusher, victim, ms)
			for range 1000 {
				if s.run(10 * ms); (count+1)*(size+bodyCost) <= *allowed {
					s.inject(pusher, pushOf(body(count)))
					count++
				}
			}
			if must(t, pusher.banned); count < allowance/(size+bodyCost) || *allowed > allowance+16_000 {
				t.Errorf("in 10 s it was allowed %d bytes, and pushed %d times", *allowed, count)
			}
			s.run(3 * time.Minute)
			s.inject(pusher, &frame{})
			s.run(time.Second)
			s.expect("allowance after a rest", *allowed-count*(size+bodyCost), allowance)
		})
	}
}

func TestClientOfEveryNodeWastesLittleAndUsefulBytesMakeUpForIt(t *testing.T) {
	s := newSim(t, 4, nil)
	s.connectAll(s.nodes, 50*ms)
	s.run(time.Second)
	for i := range 200 {
		for _, n := range s.nodes {
			s.nonces['a'] = i
			s.send(n, 'a', 1, 10_000)
		}
		s.run(20 * ms)
	}
	s.run(time.Second)
	for _, n := range s.nodes {
		if n.bodies > 3*(allowance+5000)/10_000 {
			t.Errorf("%d duplicates of 200 transactions", n.bodies)
		}
	}
	s.send(s.nodes[0], 'b', 200, 10_000)
	s.run(3 * time.Second)
	before := s.nodes[1].pushed
	s.send(s.nodes[0], 'b', 1, 40_000)
	s.run(50 * ms)
	s.expect("pushed", s.nodes[1].pushed-before, 1)
}

func TestNothingIsAllowedByANodeThatCannotUseIt(t *testing.T) {
	for name, hinder := range map[string]func(s *sim, n, peer *simNode) (relieve func()){
		"full of transactions": func(s *sim, n, _ *simNode) func() {
			n.cfg.MaxTxs = 1
			txs := s.send(n, 'a', 1, 100)
			return func() { s.commit(n, 0, txs...) }
		},
		"full of bytes": func(s *sim, n, _ *simNode) func() {
			n.cfg.MaxBytes = allowance
			txs := s.send(n, 'a', 1, allowance)
			return func() { s.commit(n, 0, txs...) }
		},
		"far behind": func(s *sim, n, peer *simNode) func() {
			s.commit(peer, 0)
			s.commit(peer, 0)
			return func() { s.commit(n, 0) }
		},
		"awaiting a block": func(s *sim, n, _ *simNode) func() {
			pause := n.exchange.Yield(s.now)
			return func() { n.exchange.Resume(pause) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSim(t, 2, nil)
			allowed, relieve := countAllowance(s.nodes[0]), hinder(s, s.nodes[0], s.nodes[1])
			s.connect(s.nodes[0], s.nodes[1], ms)
			s.run(500 * ms)
			s.expect("allowed", *allowed, 0)
			relieve()
			s.run(ms)
			s.expect("allowed afterwards", *allowed, allowance)
		})
	}
}

func TestPushIsNotMadeUpForUntilItIsChecked(t *testing.T) {
	s, a, b := newPair(t)
	allowed := countAllowance(b)
	s.commit(a, 0)
	s.send(a, 'a', 1, 60_000)
	s.run(time.Second)
	s.expect("allowed", *allowed, 0)
	s.commit(b, 0)
	s.run(ms)
	s.expect("allowed", *allowed, allowance+60_000+bodyCost)
}

func TestPeerThatOwesAFullWindowIsAllowedNoMore(t *testing.T) {
	s, a, b := newPair(t)
	allowed := countAllowance(b)
	s.commit(a, 0)
	s.send(a, 'a', 1, 60_000)
	s.send(a, 'a', 1, allowance)
	s.run(50 * ms)
	s.commit(b, 0)
	s.run(99 * ms)
	s.expect("pending", b.Len(), 1)
	s.expect("allowed", *allowed, 0)
	s.run(ms)
	s.expect("allowed after the answer", *allowed, allowance+60_000+bodyCost)
}

func TestAllowancesOfAllPeersAreBounded(t *testing.T) {
	s := newSim(t, 251, func(c *Config) { c.MaxTxs, c.CacheSize = 100, 100 })
	total := 0
	s.nodes[0].tamper = func(f *frame) { total += int(f.Allowance) }
	for _, n := range s.nodes[1:] {
		s.connect(s.nodes[0], n, ms)
	}
	s.run(time.Second)
	s.expect("allowed", total, 16<<20)
	s.send(s.nodes[250], 'a', 1, 100)
	s.run(3 * ms)
	s.expect("fetched from a peer that got none", s.nodes[0].Len()-s.nodes[0].pushed, 1)
}

// newTriangle returns an origin, and a node that it reaches slowly and a relay at once.
func newTriangle(t *testing.T, perByte time.Duration) (_ *sim, _, _ *simNode) {
	s := newSim(t, 3, nil)
	origin, relay, last := s.nodes[0], s.nodes[1], s.nodes[2]
	s.connect(origin, last, ms).byte = perByte
	s.connect(origin, relay, ms)
	s.connect(relay, last, ms)
	s.run(time.Second)
	return s, origin, last
}

func TestRelaysOfferThatOvertakesThePushWaitsForIt(t *testing.T) {
	for _, count := range []int{1, 100} { // offered as a list, and by name
		s, origin, last := newTriangle(t, 5*time.Microsecond)
		s.send(origin, 'a', count, 40_000/count)
		s.run(time.Second)
		s.expect("pending", last.Len(), count)
		s.expect("bodies", last.bodies, count)
	}
}

func TestPushThatNeverComesIsAwaitedOnce(t *testing.T) {
	s, origin, last := newTriangle(t, time.Second)
	s.send(origin, 'a', 1, 10_000)
	s.run(320 * ms)
	s.expect("pending", last.Len(), 1)
	s.send(origin, 'a', 1, 10_000)
	s.run(55 * ms)
	s.expect("pending", last.Len(), 2)
}

func TestRelaysOfferDoesNotWaitForAStranger(t *testing.T) {
	s := newSim(t, 3, nil)
	s.connect(s.nodes[0], s.nodes[1], ms)
	s.connect(s.nodes[1], s.nodes[2], ms)
	s.run(time.Second)
	s.send(s.nodes[0], 'a', 1, 10_000)
	s.run(55 * ms)
	s.expect("pending", s.nodes[2].Len(), 1)
	s.expect("pushed by a relay", s.nodes[2].pushed, 0)
}

func TestDrainAwaitsOnlyEarlierRequestsForWhatIsLacking(t *testing.T) {
	s := newSim(t, 3, nil)
	n, slow, quick := s.nodes[0], s.nodes[1], s.nodes[2]
	slow.isOld = true
	s.connect(n, slow, 50*ms)
	s.connect(n, quick, ms)
	s.run(time.Second)
	expect := func(askedBy time.Time, want bool) {
		t.Helper()
		if _, got := n.exchange.Awaited(askedBy, s.now); got != want {
			t.Errorf("awaited: %v", got)
		}
	}
	before := s.now
	s.send(slow, 'a', 1, 100)
	s.run(50 * ms)
	expect(s.now, true)
	expect(before, false)
	clear(s.nonces)
	s.send(quick, 'a', 1, 100)
	s.run(ms)
	expect(s.now, false)
}

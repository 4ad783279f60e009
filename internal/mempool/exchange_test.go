package mempool

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

const ms = time.Millisecond

type frame = protocols.MempoolFrame

func withhold(f *frame) { f.Answer, f.Txs = false, nil }

func TestMeshCarriesEachBodyAndEachListOnce(t *testing.T) {
	s := newSim(t, 8, nil)
	for _, n := range s.nodes[5:] {
		n.isOld = true
	}
	s.connectAll(s.nodes, 5*ms)
	s.run(time.Second)
	for range 20 {
		for i, n := range s.nodes {
			s.send(n, byte('a'+i), 20, 250)
		}
		s.run(7 * ms)
	}
	s.run(time.Second)
	for _, n := range s.nodes {
		s.expect("pending", n.Len(), 8*400)
		s.expect("bodies", n.bodies, 7*400)
		s.expect("listed or pushed", n.listed+n.pushed, 7*400)
		if !n.isOld {
			s.expect("pushed", n.pushed, 4*400)
		}
		s.expect("refusals", n.refusals, 0)
	}
}

func TestLoneTransactionLeavesAtOnceAndATrickleIsGathered(t *testing.T) {
	s := newSim(t, 2, nil)
	s.connect(s.nodes[0], s.nodes[1], ms)
	s.run(time.Second)
	s.send(s.nodes[0], 'a', 1, 100)
	s.run(ms)
	s.expect("pending", s.nodes[1].Len(), 1)

	offers := 0
	s.nodes[0].tamper = func(f *frame) { offers += len(f.Offers) }
	for range 200 {
		s.send(s.nodes[0], 'a', 1, 100)
		s.run(5 * ms)
	}
	if s.run(50 * ms); offers > 55 || s.nodes[1].Len() != 201 {
		t.Errorf("%d offers brought %d transactions", offers, s.nodes[1].Len())
	}
}

func TestTransactionsSentToEveryNodeAreNotFetched(t *testing.T) {
	s := newSim(t, 4, nil)
	s.connectAll(s.nodes, 5*ms)
	for _, n := range s.nodes {
		clear(s.nonces)
		s.send(n, 'a', 300, 100)
	}
	s.run(time.Second)
	for _, n := range s.nodes {
		s.expect("bodies", n.bodies, 0)
	}
}

func TestWithholdersDelayOnlyWhatTheyOfferedFirstAndCannotTakeTurns(t *testing.T) {
	s := newSim(t, 13, nil)
	victim, origin, other := s.nodes[0], s.nodes[1], s.nodes[2]
	origin.isOld = true
	s.connect(origin, victim, 60*ms)
	s.connect(other, victim, ms)
	for _, w := range s.nodes[3:] {
		w.tamper = withhold
		s.connect(origin, w, ms/10)
		s.connect(w, victim, ms/10)
	}
	s.run(time.Second)
	s.send(origin, 'a', 600, 250)
	s.run(200 * ms)
	s.send(other, 'b', 5, 250)
	s.run(5 * ms)
	s.expect("pending before any stall shows", victim.Len(), 5)
	s.run(3 * time.Second) // waiting for all ten would take five
	s.expect("pending", victim.Len(), 605)
	s.expect("bodies", victim.bodies, 605)
	s.expect("refusals", victim.refusals, 0)
}

func TestPeerThatAnswersTooLateIsAskedLast(t *testing.T) {
	s := newSim(t, 3, nil)
	victim, origin, slow := s.nodes[0], s.nodes[1], s.nodes[2]
	origin.isOld = true
	s.connect(origin, victim, 60*ms)
	s.connect(origin, slow, ms/10)
	s.connect(slow, victim, ms/10).byte = 10 * ms
	s.run(time.Second)
	s.send(origin, 'a', 1, 100)
	s.run(2 * time.Second)
	s.expect("bodies from both", victim.bodies, 2)
	s.send(origin, 'a', 1, 100)
	s.run(180 * ms)
	s.expect("pending", victim.Len(), 2)
}

func TestLiesCostTheSessionAndNoTransaction(t *testing.T) {
	onAnswer := func(change func(*frame)) func(*frame) {
		return func(f *frame) {
			if f.Answer {
				change(f)
			}
		}
	}
	for name, c := range map[string]struct {
		tamper func(*frame)
		reason string
	}{
		"wrong body": {onAnswer(func(f *frame) { f.Txs[1] = []byte(strings.Repeat("x", 100)) }), "not asked for"},
		"reordered":  {onAnswer(func(f *frame) { slices.Reverse(f.Txs) }), "not asked for"},
		"wrong sizes": {func(f *frame) {
			for i, b := range f.Offers {
				f.Offers[i].Sizes = slices.Repeat([]uint32{1}, len(b.IDs))
			}
		}, "size offered"},
		"unasked answer": {func(f *frame) { f.Answer = true }, "no request"},
		"endless offers": {func(f *frame) {
			if len(f.Offers) > 0 {
				f.Offers = slices.Repeat([]protocols.TxBatch{{Name: 7}}, 513)
			}
		}, "credit"},
		"request for no offer": {func(f *frame) { f.Requests = []protocols.TxRequest{{Offer: 9}} }, "names offer 9"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSim(t, 3, nil)
			victim, honest, liar := s.nodes[0], s.nodes[1], s.nodes[2]
			liar.tamper = c.tamper
			s.connect(liar, victim, ms)
			s.connect(honest, victim, 2*ms)
			s.send(liar, 'a', 10, 100)
			clear(s.nonces)
			s.send(honest, 'a', 10, 100)
			s.run(100 * ms)
			expectRefusal(t, liar.banned, protocols.ErrInvalid, c.reason)
			s.expect("pending", victim.Len(), 10)
		})
	}
}

func TestBodyIsServedOnceForEachOffer(t *testing.T) {
	s := newSim(t, 2, nil)
	s.nodes[1].tamper = func(f *frame) {
		if len(f.Requests) > 0 {
			f.Requests = slices.Repeat([]protocols.TxRequest{{Offer: f.Requests[0].Offer, Picks: []byte{1}}}, 2)
		}
	}
	s.connect(s.nodes[0], s.nodes[1], ms)
	s.send(s.nodes[0], 'a', 3, 100)
	s.run(time.Second)
	expectRefusal(t, s.nodes[1].banned, protocols.ErrInvalid, "of which 0 are new")
}

func TestOffersOfAFarHeightAreNeitherFetchedNorKept(t *testing.T) {
	s := newSim(t, 2, nil)
	victim, liar := s.nodes[0], s.nodes[1]
	liar.tamper = func(f *frame) {
		if len(f.Offers) > 0 && victim.listed == 0 {
			f.Height = 1 << 40
		}
	}
	session := s.connect(liar, victim, ms)
	for range 2 { // the second time at its true height
		s.send(liar, '*', 10, 100)
		s.run(time.Second)
	}
	if victim.bodies > 10 {
		t.Errorf("%d bodies were fetched", victim.bodies)
	}
	s.run(time.Minute)
	if txs, _ := victim.exchange.Backlog(); txs > 0 || !session.closed || liar.banned != nil {
		t.Errorf("%d transactions hold room; the session has ended: %v; the ban: %v", txs, session.closed, liar.banned)
	}
}

func TestPeerThatOffersOutOfOrderKeepsNothingOut(t *testing.T) {
	s := newSim(t, 3, nil)
	victim, honest, liar := s.nodes[0], s.nodes[1], s.nodes[2]
	s.send(honest, 'a', 512, 100)
	clear(s.nonces)
	s.send(liar, 'a', 512, 100)
	liar.tamper = func(f *frame) {
		if f.Answer && nonceOf(f.Txs[0]) == 0 {
			f.Txs = nil
		}
	}
	s.connect(liar, victim, ms)
	s.connect(honest, victim, 20*ms)
	s.run(time.Second)
	s.expect("refusals", victim.refusals, 256)
	s.expect("pending", victim.Len(), 512)
}

func TestNodeThatCatchesUpIsFedOnlyAtTheEnd(t *testing.T) {
	s := newSim(t, 2, nil)
	ahead, late := s.nodes[0], s.nodes[1]
	txs := s.send(ahead, 'a', 100, 100)
	for _, tx := range txs[:5] {
		s.commit(ahead, 0, tx)
	}
	s.connect(ahead, late, ms)
	for _, tx := range txs[:3] {
		s.commit(late, 0, tx)
		s.run(time.Second)
	}
	s.expect("listed", late.listed, 0)
	for _, tx := range txs[3:5] {
		s.expect("pending", late.Len(), 0)
		s.commit(late, 0, tx)
		s.run(time.Second)
	}
	s.expect("pending", late.Len(), 95)
	s.expect("refusals", late.refusals, 0)
}

func TestCommittedTransactionIsNotFetchedUnlessItIsSentAgain(t *testing.T) {
	for name, c := range map[string]struct{ cache, code int }{"failed": {100, 1}, "without a cache": {0, 0}} {
		t.Run(name, func(t *testing.T) {
			s := newSim(t, 2, func(cfg *Config) { cfg.CacheSize = c.cache })
			a, b := s.nodes[0], s.nodes[1]
			txs := s.send(a, '*', 2, 100)
			s.commit(b, uint32(c.code), txs...)
			s.connect(a, b, ms)
			s.run(time.Second)
			s.expect("bodies", b.bodies, 0)

			s.commit(a, uint32(c.code), txs...)
			clear(s.nonces)
			s.send(a, '*', 2, 100)
			s.run(time.Second)
			s.expect("pending", b.Len(), 2)
		})
	}
}

func TestEvictedTransactionSpreadsAgain(t *testing.T) {
	s := newSim(t, 3, nil)
	s.connect(s.nodes[0], s.nodes[1], ms)
	s.connect(s.nodes[1], s.nodes[2], ms)
	for range 2 {
		clear(s.nonces)
		s.send(s.nodes[0], 'a', 2, 100)
		s.run(time.Second)
		s.expect("pending", s.nodes[2].Len(), 2)
		for _, n := range s.nodes {
			s.commit(n, 0)
			n.checked['a'] = 9
			s.expect("pending after the recheck", len(n.Reap(t.Context(), -1, -1)), 0)
			n.checked['a'] = 0
		}
	}
}

func TestHeldTransactionsAreFetchedOnlyIfAnotherBlockWins(t *testing.T) {
	for _, decided := range []int{0, 6} {
		s := newSim(t, 2, nil)
		a, b := s.nodes[0], s.nodes[1]
		txs := s.send(a, 'a', 10, 100)
		var hashes []chain.Hash
		for _, tx := range txs[:6] {
			hashes = append(hashes, sha256.Sum256(tx))
		}
		b.Hold(1, hashes)
		s.connect(a, b, ms)
		s.run(5 * time.Second)
		s.expect("bodies", b.bodies, 4)
		s.commit(b, 0, txs[:decided]...)
		s.run(time.Second)
		s.expect("bodies", b.bodies, 10-decided)
		s.expect("pending", b.Len(), 10-decided)
	}
}

func TestFullPoolStopsFetchingAndGivesPeersTheFreedRoom(t *testing.T) {
	s := newSim(t, 2, nil)
	a, b := s.nodes[0], s.nodes[1]
	b.cfg.MaxTxs = 400
	txs := s.send(a, 'a', 2000, 100)
	s.connect(a, b, ms)
	for len(txs) > 500 {
		s.run(time.Second)
		s.expect("pending", b.Len(), 400)
		if waiting := b.bodies - 400 - (2000 - len(txs)); waiting > protocols.MaxBatchTxs {
			t.Fatalf("%d bodies wait for room", waiting)
		}
		s.commit(b, 0, txs[:100]...)
		txs = txs[100:]
		_, err := s.submit(b, 'b', 1, 100)
		expectRefusal(t, err, ErrFull, "room kept for 100 txs")
	}
	s.commit(b, 0, txs[:400]...)
	s.run(time.Second)
	s.expect("pending", b.Len(), 100)
	s.expect("refusals", b.refusals, 0)
	s.send(b, 'b', 300, 100)
}

func TestBacklogFillsALinkButLeavesRoomForVotes(t *testing.T) {
	for _, c := range []struct{ delay, byte time.Duration }{{ms, 800}, {50 * ms, 80}} { // 10 and 100 Mbit/s
		s := newSim(t, 2, nil)
		link := s.connect(s.nodes[0], s.nodes[1], c.delay)
		link.byte = c.byte
		s.send(s.nodes[0], 'a', 600, 32<<10)
		s.run(600*32<<10*c.byte + 1500*ms)
		s.expect("pending", s.nodes[1].Len(), 600)
		if link.queued > 150*ms {
			t.Errorf("a vote would have waited for %v", link.queued)
		}
	}
}

func TestFewSurvivorsOfManyBatchesReachANewPeerInOrder(t *testing.T) {
	s := newSim(t, 2, nil)
	var block [][]byte
	for range 100 {
		s.send(s.nodes[0], 'a', 1, 10)
		block = append(block, s.send(s.nodes[0], '*', 255, 10)...)
	}
	s.commit(s.nodes[0], 0, block...)
	s.commit(s.nodes[1], 0)
	s.connect(s.nodes[0], s.nodes[1], ms)
	s.run(time.Second)
	s.expect("pending", s.nodes[1].Len(), 100)
	s.expect("listed", s.nodes[1].listed, 100)
}

// A ring of five honest nodes with chords, some of them old, and three that misbehave and talk to all.
func TestEveryTransactionSpreadsInOrderUnderFaults(t *testing.T) {
	seeds := 40
	if testing.Short() {
		seeds = 6
	}
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(uint64(seed), 0))
			s := newSim(t, 8, func(c *Config) { c.MaxTxs = []int{300, 100_000}[seed%2] })
			honest, denies := s.nodes[:5], seed%3 == 0
			honest[1].isOld, honest[3].isOld = seed%4 > 0, seed%4 > 2
			delay := func() time.Duration { return time.Duration(1+r.IntN(80_000)) * time.Microsecond }
			var links []*end
			for i, n := range honest {
				links = append(links, s.connect(n, honest[(i+1)%5], delay()))
				if i < 3 && r.IntN(2) == 0 {
					links = append(links, s.connect(n, honest[i+2], delay()))
				}
				for _, bad := range s.nodes[5:] {
					s.connect(bad, n, ms)
				}
			}
			s.nodes[5].tamper = withhold
			s.nodes[6].tamper = func(f *frame) {
				if f.Lists = nil; denies && r.IntN(2) == 0 {
					f.Txs = f.Txs[:r.IntN(len(f.Txs)+1)]
				}
			}
			// It names false origins, and in place of offers pushes what all have, until it is banned.
			s.nodes[7].tamper = func(f *frame) {
				for i := range f.Offers {
					if f.Offers[i].Origin = honest[r.IntN(5)].tag(); denies && r.IntN(4) == 0 {
						f.Offers[i] = protocols.TxBatch{Txs: [][]byte{filler('f', 20_000)}}
					}
				}
			}
			commit := func(block [][]byte) {
				for _, n := range s.nodes {
					s.at(s.now.Add(delay()), func() { s.commit(n, 0, block...) })
				}
				s.run(81 * ms)
			}
			for range 60 {
				i := r.IntN(5)
				switch r.IntN(10) {
				case 0:
					j := r.IntN(len(links))
					links[j].close()
					links[j] = s.connect(links[j].node, links[j].other.node, delay())
				case 1:
					commit(honest[i].Reap(t.Context(), r.Int64N(200_000), -1))
				case 2:
					honest[i].exchange.Yield(s.now)
				default:
					size := []int{10, 250, 250, 20_000}[r.IntN(4)]
					if _, err := s.submit(honest[i], byte('a'+i), 1+r.IntN(min(150, 100_000/size)), size); !errors.Is(err, ErrFull) {
						must(t, err)
					}
				}
				s.run(delay())
			}
			// One node proposes from now on, so everything has to reach it.
			for range 20 {
				s.run(5 * time.Second)
				commit(honest[0].Reap(t.Context(), -1, -1))
			}
			for _, n := range honest {
				for client, sent := range s.nonces {
					s.expect("committed", n.committed[client], sent)
				}
				if !denies {
					s.expect("refusals", n.refusals, 0)
				}
				for _, e := range n.ends {
					e.close()
				}
				txs, bytes := n.exchange.Backlog()
				s.expect("left over", n.Len()+txs+int(bytes)+len(n.exchange.Unchecked()), 0)
			}
		})
	}
}

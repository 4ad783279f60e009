package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
)

// Two honest validators are locked on different blocks, and the faulty one falls
// silent. Only the polka behind the later lock, which one node saw, frees the other.
func TestRestartKeepsThePolkaBehindTheLock(t *testing.T) {
	for _, losesLog := range []bool{false, true} {
		t.Run(fmt.Sprint("losesLog=", losesLog), func(t *testing.T) {
			calm(t, 4, false, func(w *world) {
				early, free, late := w.proposerOf(0), w.proposerOf(1), w.proposerOf(2)
				faulty, honest := w.proposerOf(3).corrupt(), []*node{early, free, late}
				var none chain.BlockID
				startAll(honest...)
				w.greet(honest...)

				// Round 0: only early sees the polka, and locks.
				first := early.proposed()
				free.hand(first)
				early.hand(free.voteOf(chain.Prevote, 0), faulty.vote(prevote(0, first.Proposal.BlockID)))
				w.pass(3 * time.Second)
				exchange(chain.Prevote, 0, honest, free, late)
				w.pass(1100 * time.Millisecond)
				exchange(chain.Precommit, 0, honest, early, free)
				w.pass(1100 * time.Millisecond)

				// Round 1: late skips to it on a nil prevote of round 2, which a later vote displaces.
				late.hand(faulty.vote(prevote(2, none)), free.voteOf(chain.Prevote, 1), faulty.vote(prevote(9, none)))
				w.pass(3600 * time.Millisecond)
				exchange(chain.Prevote, 1, honest, honest...)
				w.pass(1600 * time.Millisecond)
				exchange(chain.Precommit, 1, honest, honest...)
				w.pass(1600 * time.Millisecond)

				// Round 2: only late sees the polka, and locks.
				second := late.proposed()
				free.hand(second)
				late.hand(faulty.vote(prevote(2, second.Proposal.BlockID)), free.voteOf(chain.Prevote, 2))
				if late.machine().Locked().Round != 2 || early.machine().Locked().Round != 0 {
					w.failf("the script went wrong:%s", describeAll(honest))
				}
				if late.crash(); losesLog {
					late.loseLog()
				}
				late.start()
				w.reconnect()
				w.expectHeights(honest, 1)
			})
		})
	}
}

// Three of four validators are up. One loses power just after signing its
// precommit, and its store is moved away.
func TestPrecommitIsRepeatedWithoutTheStore(t *testing.T) {
	for _, extensions := range []bool{false, true} {
		t.Run(fmt.Sprint("extensions=", extensions), func(t *testing.T) {
			calm(t, 4, extensions, func(w *world) {
				up := []*node{w.proposerOf(0), w.proposerOf(1), w.proposerOf(2)}
				w.onVote = func(n *node, b ballot) {
					if n == up[2] && b.kind == chain.Precommit {
						w.onVote = nil
						w.after(0, func() {
							n.crash()
							n.replaceStore(w.newStore())
							w.after(time.Second, n.start)
						})
					}
				}
				w.mesh(10*time.Millisecond, up...)
				startAll(up...)
				w.expectHeights(up, 1)
			})
		})
	}
}

// A faulty validator ends round 0 for the next proposer alone, which proposes and
// loses its log. Its key now refuses the precommit that the others are waiting for.
func TestProposerReturnsToItsRoundWithoutTheLog(t *testing.T) {
	calm(t, 4, false, func(w *world) {
		faulty, proposer := w.proposerOf(0).corrupt(), w.proposerOf(1)
		others := []*node{w.proposerOf(2), w.proposerOf(3)}
		honest := append([]*node{proposer}, others...)
		proposer.drift = 0.5 // so it is still waiting for a proposal when the round ends
		startAll(honest...)
		w.greet(honest...)
		w.pass(3 * time.Second)
		for _, n := range others {
			n.hand(faulty.vote(prevote(0, chain.BlockID{})))
		}
		exchange(chain.Prevote, 0, others, others...)
		exchange(chain.Precommit, 0, others, proposer)
		proposer.hand(faulty.vote(ballot{height: 1, step: step{0, chain.Precommit}}))
		if !w.runUntil(time.Minute, func() bool { return proposer.dossier.signatures > 0 }) || proposer.machine().Round() != 1 {
			w.failf("the script went wrong:%s", describeAll(honest))
		}
		proposer.crash()
		proposer.loseLog()
		proposer.start()
		w.reconnect()
		w.expectHeights(honest, 1)
	})
}

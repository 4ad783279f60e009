package sim

import (
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// splitVotes tells half of its peers its vote, and the others nil, for some heights.
type splitVotes struct {
	role
	first, last int64
}

func (s splitVotes) outgoing(to outlet, m protocols.Message) {
	if v := s.ownVote(m); v != nil && s.first <= v.Height && v.Height <= s.last && to.to.index%2 == 0 {
		m = s.vote(ballot{height: v.Height, step: step{v.Round, v.Type}})
	}
	to.put(m)
}

// By height 5 each node has its route for every validator's votes, and tells its
// other peers that it needs no second copy.
func TestVotesSplitBetweenPeersArePunished(t *testing.T) {
	const first, last = 5, 24
	calm(t, 7, false, func(w *world) {
		w.nodes[0].corrupt(way{"split votes", func(r role) misbehaviour { return splitVotes{r, first, last} }})
		w.mesh(40*time.Millisecond, w.nodes...)
		startAll(w.nodes...)
		w.expectHeights(w.nodes, last+4)
		if got := len(w.judge.punished); got != last-first+1 {
			w.failf("%d of %d offences are punished", got, last-first+1)
		}
	})
}

// One validator is so far away that a quorum never needs its precommit.
func TestProposerHasTheExtensionOfEveryValidator(t *testing.T) {
	calm(t, 4, true, func(w *world) {
		w.mesh(10*time.Millisecond, w.nodes[1:]...)
		w.mesh(100*time.Millisecond, w.nodes...)
		startAll(w.nodes...)
		w.expectHeights(w.nodes, 2)
		w.onPrepare = func(extended *chain.Commit) {
			if got := len(entriesWith(extended, chain.SigCommit)); got != len(w.nodes) {
				w.failf("block %d is prepared with %d extensions", extended.Height+1, got)
			}
		}
		w.expectHeights(w.nodes, 8)
	})
}

func TestIdleChainWaitsUntilOneValidatorHasATransaction(t *testing.T) {
	calm(t, 4, false, func(w *world) {
		var client *node
		w.idles, w.hasClient = true, func(n *node, _ int64) bool { return n == client }
		w.mesh(10*time.Millisecond, w.nodes...)
		startAll(w.nodes...)
		if w.pass(time.Minute); len(w.judge.decided) != 1 {
			w.failf("an idle chain has %d blocks", len(w.judge.decided))
		}
		client = w.nodes[0]
		w.expectHeights(w.nodes, 4)
	})
}

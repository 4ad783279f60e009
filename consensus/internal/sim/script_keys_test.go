package sim

import (
	"testing"
	"time"
)

func keyFaults() map[string]keyMood {
	return map[string]keyMood{"slow": keyIsSlow, "away": keyIsAway, "hanging": keyHangs, "refusing": keyRefuses, "lying": keyLies}
}

func TestRemoteKeyHoldsUpNoCommit(t *testing.T) {
	for name, mood := range keyFaults() {
		t.Run(name, func(t *testing.T) {
			calm(t, 4, true, func(w *world) {
				n := w.nodes[3]
				n.useRemoteKey(time.Millisecond)
				w.mesh(time.Millisecond, w.nodes...)
				startAll(w.nodes...)
				w.expectHeights(w.nodes, 2)
				n.remoteKey.mood = mood
				for range 8 {
					w.expectHeights(w.nodes[:3], 1)
					if w.pass(200 * time.Millisecond); n.height() != w.judge.undecided() {
						w.failf("it is at height %d of %d", n.height(), w.judge.undecided())
					}
				}
			})
		})
	}
}

// Each of three validators is needed, so the round waits for as long as the fault lasts.
func TestNeededKeyVotesOnceItIsBack(t *testing.T) {
	for name, mood := range keyFaults() {
		t.Run(name, func(t *testing.T) {
			calm(t, 3, true, func(w *world) {
				n := w.nodes[2]
				n.useRemoteKey(time.Millisecond)
				w.mesh(time.Millisecond, w.nodes...)
				startAll(w.nodes...)
				w.expectHeights(w.nodes, 2)
				n.remoteKey.mood = mood
				w.pass(time.Minute)
				n.remoteKey.mood = keyWorks
				height := n.height()
				if w.pass(keyTimeout + 3*w.timeouts.Propose); n.height() == height {
					w.failf("it is still at height %d", height)
				}
			})
		})
	}
}

// The key holds the node to one extension for each precommit.
func TestApplicationExtendsOnceWhileAKeyRefuses(t *testing.T) {
	calm(t, 3, true, func(w *world) {
		n := w.nodes[2]
		n.useRemoteKey(time.Millisecond)
		w.onVote = func(voter *node, _ ballot) {
			if voter == n {
				n.remoteKey.mood = keyRefuses
			}
		}
		w.mesh(time.Millisecond, w.nodes...)
		startAll(w.nodes...)
		if w.pass(time.Minute); n.remoteKey.extended.height != 1 || w.judge.tally["requests that a key refuses"] < 10 {
			w.failf("it was not asked again and again for a precommit")
		}
	})
}

// The others decide each block before such a key has answered. Chains punish a validator that commits lack.
func TestDistantKeyIsInEveryCommit(t *testing.T) {
	calm(t, 4, false, func(w *world) {
		n := w.nodes[3]
		n.useRemoteKey(200 * time.Millisecond)
		w.mesh(time.Millisecond, w.nodes...)
		startAll(w.nodes...)
		w.expectHeights(w.nodes, 10)
		for height := int64(3); height < 10; height++ {
			head, err := n.store.Head(height)
			if w.check(err); head.LastCommit.Vote(w.judge.rosterAt(height-1).indexOf(n.seat)) == nil {
				w.failf("block %d lacks its precommit", height)
			}
		}
	})
}

package node

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

var everyCut = flag.Bool("every-cut", false, "try every crash and full disk, and not a random sample")

// sample picks about that many of n cases, or all of them with -every-cut.
func sample(n, want int) (picked []int) {
	if testing.Short() {
		want = min(want, 12) / 2
	}
	for i := range n {
		if *everyCut || rand.N(n) < want {
			picked = append(picked, i)
		}
	}
	return picked
}

func forEachApp(t *testing.T, test func(t *testing.T, ownStorage bool)) {
	t.Run("built-in", func(t *testing.T) { test(t, false) })
	t.Run("own storage", func(t *testing.T) { test(t, true) })
}

// cutsOfALife are those of a first run, a clean stop, and a second run with evidence.
func (r *rig) cutsOfALife(t *testing.T) []cut {
	c := newCutter(r.newFiles(t), newWitness(t, promises{}))
	must(t, r.run(t, c.wrap(), c.witness, 2, nil))
	must(t, r.run(t, c.wrap(), c.witness, 1, nil))
	c.take("nothing")
	if len(c.witness.blocks) < 3 || r.source == nil && (len(c.witness.votes) < 6 || len(c.witness.proposals) < 3) {
		t.Fatalf("the witness heard only %+v", c.witness.promises)
	}
	t.Logf("%d changes give %d different cuts", c.changes, len(c.cuts))
	return c.cuts
}

func (r *rig) recoverFrom(t *testing.T, cuts []cut, want int) {
	for _, i := range sample(len(cuts), want) {
		if !t.Run(cuts[i].name, func(t *testing.T) { r.recover(t, cuts[i].files, newWitness(t, cuts[i].promised)) }) {
			return
		}
	}
}

func TestValidatorKeepsItsPromisesWhereverItIsCut(t *testing.T) {
	forEachApp(t, func(t *testing.T, ownStorage bool) {
		r := newRig(t, 1, ownStorage)
		cuts := r.cutsOfALife(t)
		synced := slices.DeleteFunc(slices.Clone(cuts), func(c cut) bool { return !c.synced })
		r.recoverFrom(t, synced, len(synced))
		r.recoverFrom(t, slices.DeleteFunc(cuts, func(c cut) bool { return c.synced }), 15)
	})
}

func TestValidatorOutlivesASecondCrashWhileItRecovers(t *testing.T) {
	forEachApp(t, func(t *testing.T, ownStorage bool) {
		r := newRig(t, 1, ownStorage)
		cuts, firsts := r.cutsOfALife(t), 1
		if *everyCut {
			firsts = 12 // all pairs would take hours
		}
		for _, i := range rand.Perm(len(cuts))[:firsts] {
			t.Run(cuts[i].name, func(t *testing.T) {
				second := newCutter(cuts[i].files, newWitness(t, cuts[i].promised))
				must(t, r.run(t, second.wrap(), second.witness, 1, nil))
				r.recoverFrom(t, second.cuts, 6)
			})
		}
	})
}

func TestNetworkOutlivesAPowerCutOfAllItsValidators(t *testing.T) {
	r := newRig(t, 2, false) // neither can decide without the other
	r.recoverFrom(t, r.cutsOfALife(t), 6)
}

func TestSyncResumesWhereverItIsCut(t *testing.T) {
	forEachApp(t, func(t *testing.T, ownStorage bool) {
		r := newRig(t, 1, ownStorage).follower(t, 12)
		r.recoverFrom(t, r.cutsOfALife(t), 6)
	})
}

func TestFullDiskStopsTheNodeUntilThereIsSpace(t *testing.T) {
	forEachApp(t, func(t *testing.T, ownStorage bool) {
		r := newRig(t, 1, ownStorage)
		// live fills the disk at the nth change, for good or for that change alone.
		live := func(t *testing.T, files vfs.FS, w *witness, nth int64, lasting bool) (changes int64, err error) {
			var count atomic.Int64
			full := errorfs.Wrap(files, errorfs.InjectorFunc(func(op errorfs.Op) error {
				if !changesFiles(op) {
					return nil
				}
				if n := count.Add(1); n == nth || n > nth && lasting {
					return syscall.ENOSPC
				}
				return nil
			}))
			if err = r.run(t, full, w, 2, nil); err == nil {
				err = r.run(t, full, w, 1, nil)
			}
			return count.Load(), err
		}
		changes, err := live(t, r.newFiles(t), newWitness(t, promises{}), -1, false)
		must(t, err)
		for _, i := range sample(2*int(changes), 10) {
			nth, lasting := int64(i/2+1), i%2 == 0
			t.Run(fmt.Sprintf("change %d, lasting %v", nth, lasting), func(t *testing.T) {
				files, w := r.newFiles(t), newWitness(t, promises{})
				changes, err := live(t, files, w, nth, lasting)
				if changes >= nth && (!errors.Is(err, syscall.ENOSPC) || strings.Count(err.Error(), "free some space") != 1) {
					t.Fatalf("the node stopped with: %v", err)
				}
				r.recover(t, files, w)
			})
		}
	})
}

package sim

import (
	"flag"
	"maps"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/rowcast/rowcast/rowset"
)

var (
	first = flag.Uint64("first", 1, "the first seed")
	seeds = flag.Uint64("seeds", 300, "how many seeds to run")
	trace = flag.Bool("trace", false, "print every message and fault")
)

// runAll runs scenarios on all cores, and adds up what they exercised.
func runAll(t *testing.T, count uint64, base scenario) map[string]int {
	base.codec = rowset.NewCodec(rowset.WithFormat(rowset.Blobs))
	if *trace {
		base.trace = os.Stdout
	}
	var next, failures atomic.Uint64
	var mu sync.Mutex
	var wg sync.WaitGroup
	tally := map[string]int{}
	for range runtime.GOMAXPROCS(0) {
		wg.Go(func() {
			for i := next.Add(1) - 1; i < count && failures.Load() < 5; i = next.Add(1) - 1 {
				s := base
				s.seed += i
				w, err := s.run()
				if err != nil {
					failures.Add(1)
					t.Error(err)
				}
				mu.Lock()
				for what, times := range w.judge.tally {
					tally[what] += times
				}
				tally["most validators"] = max(tally["most validators"], len(w.genesis.Validators))
				mu.Unlock()
			}
		})
	}
	wg.Wait()
	return tally
}

func TestSeeds(t *testing.T) {
	count := *seeds
	if testing.Short() {
		count = min(count, 10)
	}
	tally := runAll(t, count, scenario{seed: *first})
	for _, what := range slices.Sorted(maps.Keys(tally)) {
		t.Logf("%8d %s", tally[what], what)
	}
	if count < 300 {
		return
	}
	// A simulator that never reaches the hard cases would pass whatever the code did.
	for _, what := range append(slices.Collect(maps.Keys(misbehaviours())),
		"bans", "crashes", "heights decided after round 0", "prevotes for a lock", "locks given up for a later polka",
		"signatures repeated after a crash", "hints followed", "gaps asked for", "double votes committed") {
		if tally[what] == 0 {
			t.Errorf("no seed had %s", what)
		}
	}
}

func TestHundredValidators(t *testing.T) {
	if testing.Short() {
		t.Skip("takes seconds")
	}
	runAll(t, 1, scenario{seed: 1, validators: 100})
}

func TestSeedReplaysExactly(t *testing.T) {
	digests := map[uint64]bool{}
	for seed := range uint64(10) {
		s := scenario{seed: seed, validators: 5, codec: rowset.NewCodec(rowset.WithFormat(rowset.Blobs))}
		once, err := s.run()
		again, _ := s.run()
		if err != nil || once.digest.Sum64() != again.digest.Sum64() {
			t.Errorf("seed %d gave %x and then %x: %v", seed, once.digest.Sum64(), again.digest.Sum64(), err)
		}
		digests[once.digest.Sum64()] = true
	}
	if len(digests) != 10 {
		t.Errorf("10 seeds gave %d different runs", len(digests))
	}
}

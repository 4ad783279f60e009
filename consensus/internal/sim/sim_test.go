package sim

import (
	"flag"
	"io"
	"maps"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/rowcast/rowcast/rowset"
)

var (
	first     = flag.Uint64("first", 1, "the first seed")
	seeds     = flag.Uint64("seeds", 300, "how many seeds to run")
	trace     = flag.Bool("trace", false, "print every message and fault")
	tolerated = flag.Uint64("failures", 5, "stop after this many failed seeds")
)

// TestMain trades memory for time: a run allocates much, and keeps little.
func TestMain(m *testing.M) {
	debug.SetGCPercent(800)
	os.Exit(m.Run())
}

func traceTo() io.Writer {
	if *trace {
		return os.Stdout
	}
	return nil
}

// runAll runs scenarios on all cores, and adds up what they exercised.
func runAll(t *testing.T, count uint64, base scenario) map[string]int {
	base.codec = rowset.NewCodec(rowset.WithFormat(rowset.Blobs))
	base.trace = traceTo()
	var next, failures atomic.Uint64
	var mu sync.Mutex
	var wg sync.WaitGroup
	tally := map[string]int{}
	for range runtime.GOMAXPROCS(0) {
		wg.Go(func() {
			for i := next.Add(1) - 1; i < count && failures.Load() < *tolerated; i = next.Add(1) - 1 {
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
	for _, what := range hardCases() {
		if tally[what] == 0 {
			t.Errorf("no seed had %s", what)
		}
	}
}

func hardCases() []string {
	cases := []string{
		// The chain.
		"heights decided after round 0", "first heights above 1", "idle heights", "validators that joined", "validators that left", "reorderings",
		"changes of max_bytes", "changes of the evidence age", "changes of the height of extensions",
		"heights with extensions", "extensions rejected", "blocks prepared with extensions", "hints followed", "gaps asked for",
		// Locks.
		"rounds past the fourth", "prevotes for a lock", "nil prevotes under a lock", "relocks", "proposals with a proof of lock",
		"locks given up for a later polka", "locks moved to another block", "logs lost under a lock",
		// Mishaps.
		"crashes", "signatures repeated after a crash", "torn writes to " + logDir, "torn writes to " + recordPath,
		"lost logs", "lost stores", "logs and stores lost together", "soft rollbacks", "hard rollbacks",
		"slow calls of the application", "halts on another app hash", "pauses", "blocks synced",
		// Keys.
		"requests to a key that is slow", "requests to a key that is away", "requests to a key that hangs", "requests that a key refuses",
		"requests to a key that lies", "votes that a remote key has passed", "homes lost", "backups restored", "copies of a key that fell silent",
		"roll calls sent", "launches by roll call", "restored records trusted by roll call or watching", "lost records trusted by watching",
		"own votes that a record lacked", "operator's words in a pause", "operator's words before a start",
		// Attacks.
		"gangs", "attackers with several misbehaviours", "bans", "lies refused by blocksync", "evidence that was punished, expired or early",
		"signs of life sent", "early messages dropped", "dissent sent", "double votes that had to be found", "double votes committed",
	}
	for _, way := range slices.Concat(waysToPropose(), waysToUnlock(), waysToVote(), waysToRelay()) {
		cases = append(cases, way.name)
	}
	return cases
}

func TestHundredValidators(t *testing.T) {
	t.Parallel()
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

package datastore

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func TestPruneDropsEverythingOldAndKeepsWhatLaterHeightsRelyOn(t *testing.T) {
	const last = 300
	files, c := vfs.NewMem(), forgetful(t, 1, 3, 2, 1)
	s := open(t, files)
	check(t, s.Prune(t.Context(), 10))
	check(t, s.SaveState(c.State, nil))
	states, ids := map[int64]chain.State{}, map[int64]chain.BlockID{}
	for h := int64(1); h <= last; h++ {
		states[h] = c.State
		block, set := c.Block([]byte("tx"))
		commit := c.Commit(0, block.ID())
		var outcome chain.Outcome
		if h == 5 || h == 98 {
			changed := c.State.Params
			changed.MaxGas = h
			outcome.Params = &changed
			outcome.ValidatorUpdates = []chain.ValidatorUpdate{{PubKey: chaintest.Key(0).PubKey(), Power: h}}
		}
		c.Apply(block, commit, outcome)
		check(t, errors.Join(s.SaveBlock(block, set.DataRows()), s.SaveCommit(commit), s.SaveState(c.State, []byte("r"))))
		ids[h] = block.ID()
	}

	for _, below := range []int64{1, 2, 99, 100, 101, 50, 257, last + 9} {
		base := min(max(below, s.Base()), last)
		check(t, s.Prune(t.Context(), below))
		if s = reopen(t, s, files); s.Base() != base || s.Height() != last {
			t.Fatalf("below %d: has %d to %d", below, s.Base(), s.Height())
		}
		for h := int64(1); h <= last; h++ {
			for i, gone := range []bool{
				notFound(s.Block(h)), notFound(s.Commit(h)), notFound(s.Results(h)), notFound(s.HeightOf(ids[h].Hash)),
				notFound(s.storedBlock(h, ids[h])), notFound(s.Row(h, ids[h].Data, 0)), notFound(s.Params(h)),
			} {
				if gone != (h < base) {
					t.Fatalf("base %d, height %d: read %d says gone is %v", base, h, i, gone)
				}
			}
			if h >= base && !same(must(s.Params(h)), states[h].Params) {
				t.Fatalf("base %d: wrong parameters at %d", base, h)
			}
			if h >= base-1 && !same(must(s.Validators(h)), states[h].Validators) || h < base-1 && !notFound(s.Validators(h)) {
				t.Fatalf("base %d: wrong validators at %d", base, h)
			}
		}
	}
	// One of each of the eight kinds, two block times, the version and the state.
	if n := countKeys(t, s, under("/")); n != 12 {
		t.Errorf("%d keys are left", n)
	}
}

func TestCrashOrReadWhilePruningFindsWholeHeights(t *testing.T) {
	files, c := vfs.NewCrashableMem(), chaintest.New(t, 1)
	s, random := open(t, files), rand.New(rand.NewPCG(1, 2))
	for range 200 {
		grow(t, s, c, randomTxs(1, 3, 600)...)
	}
	check(t, s.Sync())
	stopped, stop := context.WithCancel(t.Context())
	stop()
	if err := s.Prune(stopped, 100); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v after the context ended", err)
	}

	ctx, cancel := context.WithCancel(t.Context())
	var reader sync.WaitGroup
	defer reader.Wait()
	defer cancel()
	reader.Go(func() {
		for ctx.Err() == nil {
			h := s.Base()
			if block, err := s.Block(h); err == nil && len(block.Txs) != 3 || err != nil && (!errors.Is(err, ErrNotFound) || s.Base() <= h) {
				t.Errorf("height %d with base %d: %v", h, s.Base(), err)
			}
		}
	})
	for below := int64(10); below < 200; below += 45 {
		check(t, s.Prune(ctx, below))
		after := open(t, files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 70, RNG: random}))
		for h := after.Base(); h <= 200; h++ {
			must(after.Block(h))
			must(after.Commit(h))
			must(after.Validators(h))
		}
		if n := countKeys(t, after, under("/hashes/")); after.Base() > below || int64(n) != 201-after.Base() {
			t.Errorf("below %d: base %d with %d hashes", below, after.Base(), n)
		}
	}
}

// dataSize leaves out the logs, which are a few files that Pebble reuses.
func dataSize(dir string) (size int64) {
	for _, entry := range must(os.ReadDir(dir)) {
		if info, err := entry.Info(); err == nil && filepath.Ext(entry.Name()) != ".log" {
			size += info.Size()
		}
	}
	return size
}

func TestPruningAtEveryHeightFreesDiskAndSeldomCompacts(t *testing.T) {
	const heights, keep, limit = 130, 5, minGarbage + 24<<20
	dir, c := t.TempDir(), chaintest.New(t, 1)
	s := must(Open(dir, Options{}))
	defer s.Close()
	// The store takes rows on trust, so one square serves for every height.
	block, set, commit := c.Next(randomTxs(1, 4, 250_000)...)
	state, reclaims := c.State, 0
	for h := int64(1); h <= heights; h++ {
		block.Header.Height, commit.Height, state.LastHeight = h, h, h
		commit.BlockID = block.ID()
		check(t, errors.Join(s.SaveBlock(block, set.DataRows()), s.SaveCommit(commit), s.SaveState(state, nil)))
		if h == heights/2 {
			check(t, s.db.DB.Flush())
			if size := dataSize(dir); size < limit || len(must(filepath.Glob(dir+"/*.blob"))) == 0 {
				t.Fatalf("%d bytes before pruning, or no blob files", size)
			}
		}
		if h >= heights/2 {
			check(t, s.Prune(t.Context(), h-keep+1))
			if s.pruning.garbage == 0 {
				reclaims++
			}
		}
	}
	check(t, s.db.DB.Flush())
	for deadline := time.Now().Add(time.Minute); dataSize(dir) > limit; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%d bytes are left", dataSize(dir))
		}
	}
	t.Logf("%d MiB left after %d compactions", dataSize(dir)>>20, reclaims)
	if reclaims > 3 || len(must(s.Block(s.Base())).Txs) != 4 {
		t.Errorf("compacted %d times, or lost transactions", reclaims)
	}
}

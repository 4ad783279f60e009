package datastore

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	ds "github.com/ipfs/go-datastore"

	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func TestCrashKeepsSyncedWritesAndAnUnbrokenRunOfTheRest(t *testing.T) {
	files, c, ctx := vfs.NewCrashableMem(), chaintest.New(t, 1, 1), t.Context()
	s, random := open(t, files), rand.New(rand.NewPCG(1, 2))
	appKey := ds.NewKey("height")
	var synced int64
	for height := int64(1); height <= 7; height++ {
		grow(t, s, c, randomTxs(byte(height), 60, 1000)...)
		check(t, s.Namespace("app").Put(ctx, appKey, binary.AppendVarint(nil, height)))
		if height%3 == 0 {
			check(t, s.Sync())
			synced = height
		}

		for _, percent := range []int{0, 98, 100} {
			after := open(t, files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: percent, RNG: random}))
			record, _ := after.Namespace("app").Get(ctx, appKey)
			app, _ := binary.Varint(record)
			state, _ := after.State()
			if decided := after.Height(); app < synced || state.LastHeight < app || decided < state.LastHeight || decided > app+1 {
				t.Fatalf("synced %d, yet app %d, state %d, decided %d", synced, app, state.LastHeight, decided)
			}
			for h := int64(1); h <= after.Height(); h++ {
				if block := must(after.Block(h)); len(block.Txs) != 60 || must(after.Commit(h)).BlockID != block.ID() {
					t.Fatalf("height %d is torn", h)
				}
			}
			for _, id := range must(after.Candidates(after.Height() + 1)) {
				_, _, err := after.Candidate(after.Height()+1, id)
				check(t, err)
			}
			check(t, after.Close())
		}
	}
}

func TestSyncedCandidateCanBeDecidedAfterACrash(t *testing.T) {
	files := vfs.NewCrashableMem()
	s := open(t, files)
	// More than half a memtable, which Pebble writes by another path.
	block, set, commit := chaintest.New(t, 1).Next(randomTxs(1, 7, 1_118_000)...)
	check(t, s.SaveBlock(block, set.DataRows()))
	check(t, s.Sync())
	s = open(t, files.CrashClone(vfs.CrashCloneCfg{}))
	check(t, s.SaveCommit(commit))
	if got := must(s.Block(1)); string(got.Txs[6]) != string(block.Txs[6]) {
		t.Error("the block came back changed")
	}
}

func TestReadersFindEverythingUpToTheAnnouncedHeight(t *testing.T) {
	s, c := open(t, vfs.NewMem()), chaintest.New(t, 1)
	grow(t, s, c)
	heights := make(chan struct{}, 1)
	var reader sync.WaitGroup
	reader.Go(func() {
		for range heights {
			state := must(s.State())
			_, blockErr := s.Block(s.Height())
			_, resultsErr := s.Results(state.LastHeight)
			_, validatorsErr := s.Validators(state.Height() + 1)
			if err := errors.Join(blockErr, resultsErr, validatorsErr); err != nil {
				t.Error(err)
			}
		}
	})
	defer reader.Wait()
	defer close(heights)
	for range 200 {
		heights <- struct{}{}
		grow(t, s, c, []byte("tx"))
	}
}

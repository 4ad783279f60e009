package datastore

import (
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// guarded starts a chain with attacks on, whose evidence expires after three blocks.
func guarded(tb testing.TB) *chaintest.Chain {
	g := chaintest.Genesis(1, 1, 1)
	g.Params.EvidenceMaxAgeBlocks, g.Params.EvidenceMaxAge = 3, time.Second+1
	return chaintest.FromGenesis(tb, g)
}

func TestStoreKeepsTheFirstFormatUntilAttacksAreEnabled(t *testing.T) {
	wantVersion := func(s *Store, want string) {
		t.Helper()
		if got := string(must(s.get(versionKey))); got != want {
			t.Errorf("the version is %s, want %s", got, want)
		}
	}
	files := vfs.NewMem()
	s, c := open(t, files), forgetful(t, 3, 1, 1, 1)
	check(t, s.SaveState(c.State, nil))
	for range 3 {
		grow(t, s, c)
	}
	check(t, s.Prune(t.Context(), 3))
	wantVersion(s, "1")
	c.State.Params = guarded(t).State.Params
	grow(t, s, c)
	wantVersion(reopen(t, s, files), "2")

	// As when an older release saved every state so far, and stopped at this block.
	s = open(t, vfs.NewMem())
	c.Evidence = []*chain.Evidence{c.OuterAttack(3, 0)}
	block, rows := c.Block()
	check(t, s.SaveBlock(block, rows.DataRows()))
	wantVersion(s, "2")
}

func TestTracesOutliveTheirBlocksUntilTheyExpire(t *testing.T) {
	s, c := open(t, vfs.NewMem()), guarded(t)
	check(t, s.SaveState(c.State, nil))
	for range 12 {
		grow(t, s, c)
	}
	want := must(s.Trace(7))
	for _, base := range []int64{2, 8, 10} {
		check(t, s.Prune(t.Context(), base))
		if got := must(s.Trace(7)); !reflect.DeepEqual(got, want) || got.Signers.Count() != 3 {
			t.Errorf("with base %d the trace is %+v, want %+v", base, got, want)
		}
	}
	if kept := countKeys(t, s, traces.all()); kept != 3 || !notFound(s.Trace(6)) {
		t.Errorf("%d traces are kept", kept)
	}
	check(t, s.putDurably(traces.at(7), []byte("short")))
	if _, err := s.Trace(7); !errors.Is(err, ErrDamaged) {
		t.Errorf("got %v", err)
	}
}

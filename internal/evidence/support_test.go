package evidence

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/goleak"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

// aged is a genesis of three validators. Its blocks come a second apart.
func aged(blocks, seconds int64) *chain.Genesis {
	g := chaintest.Genesis(3, 2, 1)
	g.Params.EvidenceMaxAgeBlocks, g.Params.EvidenceMaxAge = blocks, time.Duration(seconds)*time.Second
	return g
}

// fixture is a chain, and one node's store and pool.
type fixture struct {
	*chaintest.Chain
	tb    testing.TB
	files *vfs.MemFS
	store *datastore.Store
	pool  *Pool
}

func newFixture(tb testing.TB, g *chain.Genesis) *fixture {
	f := &fixture{Chain: chaintest.FromGenesis(tb, g), tb: tb, files: vfs.NewCrashableMem()}
	f.open()
	check(tb, f.store.SaveState(f.State, nil))
	return f
}

func (f *fixture) open() {
	store := must(datastore.Open("db", datastore.Options{FS: f.files}))
	f.tb.Cleanup(func() { check(f.tb, store.Close()) })
	f.store, f.pool = store, must(NewPool(store, chain.NewVerifier(chaintest.ChainID), nil))
}

// crash goes on from what was synced.
func (f *fixture) crash() {
	f.files = f.files.CrashClone(vfs.CrashCloneCfg{})
	f.open()
}

func (f *fixture) commit(evidence ...*chain.Evidence) { f.commitWith(chain.Outcome{}, evidence...) }

func (f *fixture) commitWith(o chain.Outcome, evidence ...*chain.Evidence) {
	f.Evidence = evidence
	block, rows := f.Block()
	commit := f.Commit(0, block.ID())
	f.Apply(block, commit, o)
	check(f.tb, errors.Join(f.store.SaveBlock(block, rows.DataRows()), f.store.SaveCommit(commit), f.store.SaveState(f.State, nil, evidence...)))
}

func (f *fixture) judge(list ...*chain.Evidence) (invalid error) {
	f.tb.Helper()
	invalid, err := f.pool.check.Check(f.State, list)
	check(f.tb, err)
	return invalid
}

func (f *fixture) report(e *chain.Evidence) { check(f.tb, f.pool.Report(e.VoteA, e.VoteB)) }

func (f *fixture) wantReaped(want ...*chain.Evidence) {
	f.tb.Helper()
	got := must(f.pool.Reap(f.State))
	if !slices.EqualFunc(got, want, func(a, b *chain.Evidence) bool { return a.Hash() == b.Hash() }) {
		f.tb.Fatalf("block %d would have %d pieces of evidence, which are not the %d wanted", f.State.Height(), len(got), len(want))
	}
}

func clone(e *chain.Evidence) *chain.Evidence { return must(chain.EvidenceFromProto(e.ToProto())) }

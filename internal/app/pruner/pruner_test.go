package pruner

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// retaining names its retain height once.
type retaining struct {
	abci.BaseApplication
	height int64
}

func (a *retaining) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	resp := &abci.ResponseCommit{RetainHeight: a.height}
	a.height = 0
	return resp, nil
}

// afterTenBlocks gives a pruner that has heard of them, and is not running.
func afterTenBlocks(t *testing.T, retain, keep int64) *Pruner {
	store, err := datastore.Open("db", datastore.Options{FS: vfs.NewMem()})
	check(t, err)
	t.Cleanup(func() { store.Close() })
	p, err := New(Options{Store: store, KeepBlocks: keep})
	check(t, err)
	c := chaintest.New(t, 1)
	e := executor.New(executor.Options{
		App: executor.Local(&retaining{height: retain}), Store: store, Genesis: chaintest.Genesis(1), OnCommit: p.OnCommit,
	})
	state, err := e.Handshake(t.Context())
	check(t, err)
	c.SetState(state, nil)
	for range 10 {
		block, rows := c.Block()
		commit := c.Commit(0, block.ID())
		check(t, errors.Join(store.SaveBlock(block, rows.DataRows()), store.SaveCommit(commit)))
		state, err = e.Apply(t.Context(), state, block, commit)
		check(t, err)
		c.SetState(state, commit)
	}
	return p
}

func TestTheSettingThatKeepsMoreWins(t *testing.T) {
	for _, c := range []struct{ retain, keep, base int64 }{
		{0, 0, 1}, {-1, 0, 1}, {4, 0, 4}, {0, 3, 8}, {4, 3, 4}, {8, 6, 5}, {4, 99, 1}, {99, 0, 9}, {0, 1, 9},
	} {
		p := afterTenBlocks(t, c.retain, c.keep)
		check(t, p.prune(t.Context(), p.below.Load()))
		if got := p.o.Store.Base(); got != c.base {
			t.Errorf("%+v: got base %d", c, got)
		}
	}
}

func TestRetainHeightOutlivesARestart(t *testing.T) {
	before := afterTenBlocks(t, 4, 3)
	stopped, stop := context.WithCancel(t.Context())
	stop()
	check(t, before.Run(stopped))

	p, err := New(before.o)
	check(t, err)
	state, err := p.o.Store.State()
	check(t, err)
	if p.OnCommit(executor.Committed{State: state}); p.below.Load() != 4 {
		t.Errorf("it would keep only the blocks from %d", p.below.Load())
	}
}

func TestRunPrunesIndexesFirstAndStopsWithItsContext(t *testing.T) {
	p := afterTenBlocks(t, 0, 3)
	var asked, baseThen int64
	p.o.Before = func(_ context.Context, below int64) error {
		asked, baseThen = below, p.o.Store.Base()
		return nil
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	done := make(chan error)
	go func() { done <- p.Run(ctx) }()
	for p.o.Store.Base() < 8 && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	cancel()
	check(t, <-done)
	if asked != 8 || baseThen != 1 || p.o.Store.Base() != 8 {
		t.Errorf("Before got %d at base %d, and the base is %d", asked, baseThen, p.o.Store.Base())
	}
}

func TestFailedIndexEndsRunAndKeepsTheBlocks(t *testing.T) {
	p, cause := afterTenBlocks(t, 0, 3), errors.New("the index is damaged")
	p.o.Before = func(context.Context, int64) error { return cause }
	if err := p.Run(t.Context()); !errors.Is(err, cause) || p.o.Store.Base() != 1 {
		t.Errorf("got %v with base %d", err, p.o.Store.Base())
	}
}

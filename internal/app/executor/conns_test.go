package executor

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// firstFailure takes a new node through every call of its first height.
func firstFailure(ctx context.Context, r *rig) error {
	if err := r.start(); err != nil {
		return err
	}
	block, _ := r.chain.Block()
	return errors.Join(
		errOf(r.prepareTxs(ctx, r.State(), nil, nil, chain.Address{})),
		errOf(r.Process(ctx, r.State(), block)),
		errOf(r.ExtendVote(ctx, r.State(), block)),
		errOf(r.VerifyExtension(ctx, r.chain.Vote(0, chain.Precommit, 0, block.ID()))),
		r.next(),
	)
}

func TestAppErrorOrPanicBecomesAnErrorNamingTheCall(t *testing.T) {
	cause := errors.New("out of cheese")
	for _, failing := range strings.Fields("Info InitChain PrepareProposal ProcessProposal ExtendVote VerifyVoteExtension FinalizeBlock Commit") {
		for _, panics := range []bool{false, true} {
			app := newSpy()
			app.hook = func(call string, _, _ any) error {
				if call != failing {
					return nil
				}
				if panics {
					panic(cause)
				}
				return cause
			}
			announced := false
			r := newRig(t, vfs.NewMem(), app, Options{Genesis: withExtensions(), OnCommit: func(Committed) { announced = true }})
			wantError(t, firstFailure(t.Context(), r), "in "+failing+": "+cause.Error())
			if logged := strings.Contains(r.logs.String(), "conns_test.go"); logged != panics {
				t.Errorf("%s, panic %v: logged %s", failing, panics, &r.logs)
			}
			if (failing == "FinalizeBlock" || failing == "Commit") && (announced || r.State().LastHeight != 0) {
				t.Errorf("the block counts although %s failed", failing)
			}
		}
	}
}

// fragile panics in CheckTx, answers no query, and notices overlapping calls.
type fragile struct {
	abci.BaseApplication
	inside, overlaps atomic.Int32
}

func (f *fragile) visit() {
	if f.inside.Add(1) > 1 {
		f.overlaps.Add(1)
	}
	runtime.Gosched()
	f.inside.Add(-1)
}

func (f *fragile) CheckTx(context.Context, *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	f.visit()
	panic("bad tx")
}

func (f *fragile) Query(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error) {
	f.visit()
	return nil, nil
}

func TestLocalSerialisesCallsAndOutlivesPanics(t *testing.T) {
	app := &fragile{}
	conns := Local(app)
	var callers sync.WaitGroup
	for range 50 {
		callers.Go(func() {
			wantError(t, errOf(conns.Mempool.CheckTx(t.Context(), &abci.RequestCheckTx{})), "panicked in CheckTx: bad tx")
			wantError(t, errOf(conns.Query.Query(t.Context(), &abci.RequestQuery{})), "no response to Query")
		})
	}
	callers.Wait()
	if n := app.overlaps.Load(); n > 0 {
		t.Errorf("%d calls overlapped", n)
	}
}

// slow notes each call, and finishes one whenever it is told to.
type slow struct {
	abci.BaseApplication
	calls  []string
	finish chan struct{}
}

func (s *slow) visit(call string) {
	s.calls = append(s.calls, call)
	<-s.finish
}

func (s *slow) Query(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error) {
	s.visit("Query")
	return &abci.ResponseQuery{}, nil
}

func (s *slow) CheckTx(context.Context, *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	s.visit("CheckTx")
	return &abci.ResponseCheckTx{}, nil
}

func (s *slow) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	s.visit("Commit")
	return &abci.ResponseCommit{}, nil
}

func TestLocalLetsConsensusOvertakeWaitingCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		app, ctx := &slow{finish: make(chan struct{})}, t.Context()
		conns := Local(app)
		e := New(Options{App: conns, Genesis: chaintest.Genesis(1)})
		query := func() { must(conns.Query.Query(ctx, nil)) }
		checkTx := func() { must(conns.Mempool.CheckTx(ctx, nil)) }
		commit := func() {
			if err := e.commit(ctx, 1); err != nil {
				t.Error(err)
			}
		}
		callers := []func(){query, query, query, checkTx, commit}
		for _, caller := range callers {
			go caller()
			synctest.Wait()
		}
		impatient, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		wantError(t, errOf(conns.Query.Query(impatient, nil)), "Query", "deadline")
		for range callers {
			app.finish <- struct{}{}
			synctest.Wait()
		}
		if got := strings.Join(app.calls, " "); got != "Query Commit CheckTx Query Query" {
			t.Errorf("the order was %s", got)
		}
	})
}

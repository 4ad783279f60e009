package mempool

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"pgregory.net/rapid"

	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/rowset"
)

func TestReapFillsTheRoomAsCometBFTMeasuresIt(t *testing.T) {
	lengths := rapid.OneOf(rapid.IntRange(0, 4), rapid.IntRange(126, 129), rapid.IntRange(16382, 16385))
	rapid.Check(t, func(rt *rapid.T) {
		p := New(DefaultConfig(), appFunc(acceptAll), nil)
		var all cmttypes.Txs
		for i, length := range rapid.SliceOfN(lengths, 1, 20).Draw(rt, "lengths") {
			tx := []byte(strings.Repeat(string(rune('a'+i)), length))
			if _, err := p.CheckTx(t.Context(), tx); err == nil {
				all = append(all, tx)
			}
		}
		n := rapid.IntRange(1, len(all)).Draw(rt, "count")
		room := cmttypes.ComputeProtoSizeForTxs(all[:n])
		if exact, short := len(p.Reap(t.Context(), room, -1)), len(p.Reap(t.Context(), room-1, -1)); exact != n || short != n-1 {
			rt.Fatalf("room for %d gave %d, and a byte less gave %d", n, exact, short)
		}
	})
}

func TestBlockPackedWithTinyTransactionsFitsItsSquare(t *testing.T) {
	f := newFixture(t, nil)
	f.state.Params.MaxBytes = int64(rowset.Capacity(8))
	for i := range 10_000 {
		f.add(string([]byte{byte(i), byte(i >> 8)}))
	}
	txs := f.Reap(t.Context(), f.state.Params.MaxTxBytes(0, 1), -1)
	set, err := rowset.NewCodec().Encode(txs)
	must(t, err)
	if width := set.Header().Width(); len(txs) == f.Len() || width != f.state.Params.MaxWidth() {
		t.Errorf("%d of %d transactions made a square of width %d", len(txs), f.Len(), width)
	}
}

func TestReapStopsAtTheGasLimit(t *testing.T) {
	f := newFixture(t, nil)
	f.app.gas = map[string]int64{"a": 4, "negative": -100, "b": 6, "huge": math.MaxInt64, "c": 1}
	f.add("a", "negative", "b", "huge", "c")
	f.expectReap(-1, 0)
	f.expectReap(-1, 9, "a", "negative")
	f.expectReap(-1, 10, "a", "negative", "b")
	f.expectReap(-1, math.MaxInt64, "a", "negative", "b")
	f.expectReap(-1, -1, "a", "negative", "b", "huge", "c")
}

func TestLoweredLimitsDropWhatWouldBlockTheQueue(t *testing.T) {
	f := newFixture(t, func(c *Config) { c.Recheck = false })
	f.app.gas["greedy"] = 51
	f.add(strings.Repeat("x", 10_000), "greedy", "small")
	f.app.takeCalls()
	f.state.Params.MaxBytes, f.state.Params.MaxGas = 10_000, 50
	f.commit()
	f.expectReap(f.state.Params.MaxTxBytes(0, 1), 50, "small")
	f.expectCalls("commit")
}

func TestRecheckGoesOnBehindConsensus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, nil)
		background(t, f.Run)
		f.add("a", "b", "c")
		f.app.takeCalls()
		f.app.refused["c"] = true
		f.app.gate = make(chan struct{})
		f.commit("a") // returns although the application answers nothing
		close(f.app.gate)
		synctest.Wait()
		f.expectCalls("commit", "re:b", "re:c")
		if f.Len() != 1 {
			t.Errorf("%d transactions are left", f.Len())
		}
	})
}

func TestReapRechecksOnlyAsFarAsItReads(t *testing.T) {
	f := newFixture(t, nil)
	f.add("a", "b", "c", "d", "e")
	f.app.refused["a"] = true
	f.commit()
	f.app.takeCalls()
	f.expectReap(blockSpace([]byte("b")), -1, "b")
	f.expectCalls("re:a", "re:b", "re:c")
	f.add("new")
	f.expectCalls("re:d", "re:e", "new")
	f.expectReap(-1, -1, "b", "c", "d", "e", "new")
	f.expectCalls()
}

func TestCommitWaitsForOneCheckAndRestartsTheRecheck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, nil)
		background(t, f.Run)
		f.add("a", "b", "c")
		f.app.takeCalls()
		f.app.gate = make(chan struct{})
		for _, start := range []func(){
			func() { f.commit() },
			func() { f.add("new 1") },
			func() { f.add("new 2") },
			func() { f.commit("b") },
		} {
			go start()
			synctest.Wait()
		}
		f.expectCalls("commit", "re:a")
		close(f.app.gate)
		synctest.Wait()
		f.expectCalls("commit", "re:a", "re:c", "new 1", "new 2")
	})
}

func TestNothingIsCheckedDuringACommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, nil)
		var late error
		must(t, f.Update(t.Context(), f.state, hashesOf([][]byte{[]byte("in the block")}), successes(1), func() error {
			go f.add("a")
			go func() { late = f.offer("in the block") }()
			synctest.Wait()
			f.expectCalls()
			return nil
		}))
		synctest.Wait()
		f.expectCalls("a")
		expectRefusal(t, late, ErrSeen, "")
	})
}

func TestFailedCommitLeavesThePoolAlone(t *testing.T) {
	f := newFixture(t, nil)
	f.add("a")
	broken := errors.New("broken")
	expectRefusal(t, f.Update(t.Context(), f.state, hashesOf([][]byte{[]byte("a")}), successes(1), func() error { return broken }), broken, "")
	f.expectReap(-1, -1, "a")
}

func TestApplicationErrorIsFatal(t *testing.T) {
	for name, provoke := range map[string]func(*fixture){
		"in a new check":  func(f *fixture) { _ = f.offer("b") },
		"in a recheck":    func(f *fixture) { f.commit() },
		"during the reap": func(f *fixture) { f.commit(); f.expectReap(-1, -1) },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, nil)
			f.add("a")
			died := errors.New("application died")
			f.app.err = died
			provoke(f)
			expectRefusal(t, f.Run(t.Context()), died, "")
			f.app.err = nil
			expectRefusal(t, f.offer("c"), died, "")
			expectRefusal(t, f.Update(t.Context(), f.state, nil, nil, noCommit), died, "")
		})
	}
}

func TestStoppingAbortsACheckButNotTheLastCommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, nil)
		f.add("a")
		f.app.gate = make(chan struct{})
		f.commit()
		ctx, stop := context.WithCancel(t.Context())
		go func() {
			synctest.Wait()
			stop()
		}()
		must(t, f.Run(ctx))
		f.commit("a")
		expectRefusal(t, f.offer("b"), errStopped, "")
		f.expectCalls("a", "commit", "re:a", "commit")
	})
}

func TestEachTransactionIsCommittedOnceAndInItsClientsOrder(t *testing.T) {
	const clients, each = 4, 500
	f := newFixture(t, nil)
	background(t, f.Run)
	var sending sync.WaitGroup
	defer sending.Wait()
	for client := range clients {
		sending.Go(func() {
			for i := range each {
				f.add(fmt.Sprint(client, i))
			}
		})
	}
	var next [clients]int
	for total := 0; total < clients*each && !t.Failed(); {
		block := asStrings(f.Reap(t.Context(), 400, -1))
		for _, tx := range block {
			client := int(tx[0] - '0')
			if want := fmt.Sprint(client, next[client]); tx != want {
				t.Fatalf("committed %q, want %q", tx, want)
			}
			next[client]++
		}
		f.commit(block...)
		total += len(block)
	}
	if f.Len() != 0 || f.Bytes() != 0 || len(f.queue.order) != 0 {
		t.Errorf("%d transactions, %d bytes and %d entries are left", f.Len(), f.Bytes(), len(f.queue.order))
	}
}

func TestReapEndsWithItsContextThoughCheckTxHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := New(DefaultConfig(), appFunc(func(ctx context.Context, _ *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}), nil)
		p.SetState(chaintest.New(t, 1).State)
		go func() { _, _ = p.CheckTx(t.Context(), []byte("a")) }()
		synctest.Wait()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if txs := p.Reap(ctx, -1, -1); len(txs) > 0 {
			t.Errorf("got %q", txs)
		}
	})
}

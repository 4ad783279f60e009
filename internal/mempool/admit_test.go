package mempool

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/rowset"
)

func expectRefusal(t *testing.T, err, want error, text string) {
	t.Helper()
	if !errors.Is(err, want) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %q and %q", err, want, text)
	}
}

func TestTransactionIsHeldOnceEvenWithoutACache(t *testing.T) {
	f := newFixture(t, func(c *Config) { c.CacheSize = 0 })
	f.add("a", "bb")
	expectRefusal(t, f.offer("a"), ErrSeen, "tx already exists in cache")
	f.commit("a", "a", "never pending")
	f.expectReap(-1, -1, "bb")
	if f.Len() != 1 || f.Bytes() != 2 {
		t.Errorf("%d transactions of %d bytes", f.Len(), f.Bytes())
	}
}

func TestCommittedTransactionsAreRefusedUntilTheCacheForgets(t *testing.T) {
	f := newFixture(t, func(c *Config) { c.CacheSize = 2 })
	f.add("a")
	f.commit("a", "b")
	expectRefusal(t, f.offer("a"), ErrSeen, "")
	f.commit("c", "d", "e")
	expectRefusal(t, f.offer("d"), ErrSeen, "")
	expectRefusal(t, f.offer("e"), ErrSeen, "")
	f.add("a", "b", "c")
}

func TestFullPoolRefusesBeforeAskingAndAcceptsLater(t *testing.T) {
	for name, limit := range map[string]func(*Config){
		"count": func(c *Config) { c.MaxTxs = 2 },
		"bytes": func(c *Config) { c.MaxBytes = 4 },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, limit)
			f.add("aa", "bb")
			expectRefusal(t, f.offer("c"), ErrFull, "mempool is full")
			f.expectCalls("aa", "bb")
			f.commit("aa")
			f.add("c")
			f.expectReap(-1, -1, "bb", "c")
		})
	}
}

func TestTransactionsThatTheApplicationRefusedCanComeAgain(t *testing.T) {
	f := newFixture(t, nil)
	f.add("fails its recheck", "fails in the block")
	f.app.refused = map[string]bool{"refused": true, "fails its recheck": true}
	if res, err := f.CheckTx(t.Context(), []byte("refused")); err != nil || res.Code != 1 {
		t.Errorf("got %v, %v", res, err)
	}
	must(t, f.Update(t.Context(), f.state, hashesOf([][]byte{[]byte("fails in the block")}), []*abci.ExecTxResult{{Code: 5}}, noCommit))
	f.expectReap(-1, -1)

	clear(f.app.refused)
	f.add("refused", "fails its recheck", "fails in the block")
	f.expectReap(-1, -1, "refused", "fails its recheck", "fails in the block")
}

func TestTransactionThatNoBlockCanHoldIsRefusedWithTheLimit(t *testing.T) {
	f := newFixture(t, func(c *Config) { c.MaxTxBytes = 9000 })
	f.add(strings.Repeat("x", 9000))
	expectRefusal(t, f.offer(strings.Repeat("x", 9001)), ErrTooLarge, "max_tx_bytes is 9000")

	f = newFixture(t, nil)
	f.state.Params.MaxBytes, f.state.Params.MaxGas = 10_000, 50
	f.SetState(f.state)
	room := f.state.Params.MaxTxBytes(0, 1)
	largest := strings.Repeat("x", int(room)-3)
	expectRefusal(t, f.offer(largest+"x"), ErrTooLarge, fmt.Sprintf("block.max_bytes leaves %d", room))
	f.app.gas = map[string]int64{"greedy": 51, largest: 50}
	expectRefusal(t, f.offer("greedy"), ErrTooLarge, "block.max_gas is 50")
	f.add(largest)
	f.expectReap(room, 50, largest)
}

func TestPoolKeepsItsOwnCopy(t *testing.T) {
	f := newFixture(t, nil)
	tx := []byte("mine")
	_, err := f.CheckTx(t.Context(), tx)
	must(t, err)
	clear(tx)
	f.expectReap(-1, -1, "mine")
}

func TestOrderOfAdmissionIsTheOrderOfChecks(t *testing.T) {
	f := newFixture(t, func(c *Config) { c.MaxTxs = 1000 })
	var clients sync.WaitGroup
	for client := range 8 {
		clients.Go(func() {
			for i := range 300 {
				err := f.offer(fmt.Sprint(client/2, "-", i))
				if err != nil && !errors.Is(err, ErrSeen) && !errors.Is(err, ErrFull) {
					t.Error(err)
				}
			}
		})
	}
	clients.Wait()
	calls := f.app.takeCalls()
	f.expectReap(-1, -1, calls...)
	if slices.Sort(calls); len(calls) != 1000 || len(slices.Compact(calls)) != 1000 {
		t.Errorf("%d checks, want one for each of 1000 transactions", len(calls))
	}
}

func TestClientThatHangsUpHarmsNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, nil)
		background(t, f.Run)
		f.app.gate = make(chan struct{})
		ctx, hangUp := context.WithCancel(t.Context())
		errs := make(chan error)
		for _, tx := range []string{"being checked", "waiting"} {
			go func() {
				_, err := f.CheckTx(ctx, []byte(tx))
				errs <- err
			}()
			synctest.Wait()
		}
		hangUp()
		expectRefusal(t, <-errs, context.Canceled, "")
		close(f.app.gate)
		must(t, <-errs)
		f.add("waiting")
		f.expectReap(-1, -1, "being checked", "waiting")
	})
}

func TestScanVisitsEachPendingTransactionOnce(t *testing.T) {
	f := newFixture(t, nil)
	txs := numbered(3*chunkTxs, 8)
	f.add(txs[:2*chunkTxs+5]...)
	f.commit(txs[:100]...)
	f.add(txs[2*chunkTxs+5:]...)
	f.commit(txs[100:150]...)
	f.expectScan(txs[150:]...)
}

func TestBlobsThatNoSquareCanHoldAreRefused(t *testing.T) {
	f := newFixture(t, nil)
	f.state.Params.Format, f.state.Params.MaxBytes = rowset.Blobs, int64(rowset.Capacity(8))
	f.SetState(f.state)
	namespace, err := rowset.NewNamespace([]byte("a rollup"))
	must(t, err)
	withBlobs := func(count int) string {
		tx, err := rowset.BlobTx{Tx: []byte("pay"), Blobs: slices.Repeat([]rowset.Blob{{Namespace: namespace, Data: []byte{1}}}, count)}.Encode()
		must(t, err)
		return string(tx)
	}
	f.add(withBlobs(10))
	expectRefusal(t, f.offer(withBlobs(65)), rowset.ErrTooLarge, "tx too large")
}

func TestNegativeGasIsRefusedWhereGasIsLimited(t *testing.T) {
	f := newFixture(t, nil)
	f.app.gas = map[string]int64{"early": -1, "late": -1}
	f.add("early")
	f.state.Params.MaxGas = 50
	f.commit()
	f.expectStatus("early", Evicted, 0, "max_gas")
	if err := f.offer("late"); err == nil || !strings.Contains(err.Error(), "gas wanted -1 is negative") {
		t.Errorf("got error %v", err)
	}
	f.expectStatus("late", Rejected, 0, "negative")
}

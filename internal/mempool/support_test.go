package mempool

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// appFunc is an application that is all CheckTx.
type appFunc func(context.Context, *abci.RequestCheckTx) (*abci.ResponseCheckTx, error)

func (f appFunc) CheckTx(ctx context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	return f(ctx, req)
}

func acceptAll(context.Context, *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	return &abci.ResponseCheckTx{}, nil
}

// testApp records its calls and answers as it is told.
type testApp struct {
	mu      sync.Mutex
	calls   []string // "tx" for a new transaction, "re:tx" for a recheck
	refused map[string]bool
	gas     map[string]int64
	gate    chan struct{} // if set, each call waits for a value
	err     error
}

func (a *testApp) CheckTx(ctx context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	call := string(req.Tx)
	res := &abci.ResponseCheckTx{GasWanted: a.gas[call]}
	if a.refused[call] {
		res.Code = 1
	}
	if req.Type == abci.CheckTxType_Recheck {
		call = "re:" + call
	}
	a.record(call)
	if a.gate != nil {
		select {
		case <-a.gate:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return res, a.err
}

func (a *testApp) record(call string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.calls = append(a.calls, call)
}

// takeCalls returns the calls since it was last asked.
func (a *testApp) takeCalls() []string {
	a.mu.Lock()
	defer a.mu.Unlock()
	calls := a.calls
	a.calls = nil
	return calls
}

type fixture struct {
	*Pool
	tb    testing.TB
	app   *testApp
	state chain.State
}

func newFixture(tb testing.TB, change func(*Config)) *fixture {
	cfg := DefaultConfig()
	if change != nil {
		change(&cfg)
	}
	app := &testApp{refused: map[string]bool{}, gas: map[string]int64{}}
	f := &fixture{Pool: New(cfg, app, nil), tb: tb, app: app, state: chaintest.New(tb, 1).State}
	f.SetState(f.state)
	return f
}

// background runs a service until the test ends.
func background(tb testing.TB, run func(context.Context) error) {
	done := make(chan error, 1)
	go func() { done <- run(tb.Context()) }()
	tb.Cleanup(func() { must(tb, <-done) })
}

func (f *fixture) offer(tx string) error {
	res, err := f.CheckTx(f.tb.Context(), []byte(tx))
	if err == nil && !res.IsOK() {
		return fmt.Errorf("code %d", res.Code)
	}
	return err
}

func (f *fixture) add(txs ...string) {
	f.tb.Helper()
	for _, tx := range txs {
		if err := f.offer(tx); err != nil {
			f.tb.Errorf("%.20q: %v", tx, err)
		}
	}
}

func (f *fixture) commit(txs ...string) {
	f.tb.Helper()
	var block [][]byte
	for _, tx := range txs {
		block = append(block, []byte(tx))
	}
	err := f.Update(f.tb.Context(), f.state, hashesOf(block), successes(len(txs)), func() error {
		f.app.record("commit")
		return nil
	})
	if err != nil {
		f.tb.Error(err)
	}
}

func (f *fixture) expectReap(maxBytes, maxGas int64, want ...string) {
	f.tb.Helper()
	if got := asStrings(f.Reap(context.Background(), maxBytes, maxGas)); !slices.Equal(got, want) {
		f.tb.Errorf("reaped %.20q, want %.20q", got, want)
	}
}

func (f *fixture) expectScan(want ...string) {
	f.tb.Helper()
	var got []string
	f.Scan(func(hash *chain.Hash, tx []byte) {
		if got = append(got, string(tx)); *hash != sha256.Sum256(tx) {
			f.tb.Errorf("%.20q came with another's hash", tx)
		}
	})
	if slices.Sort(got); !slices.Equal(got, want) {
		f.tb.Errorf("scanned %d transactions, want %d", len(got), len(want))
	}
}

func (f *fixture) expectCalls(want ...string) {
	f.tb.Helper()
	if got := f.app.takeCalls(); !slices.Equal(got, want) {
		f.tb.Errorf("the application saw %.20q, want %.20q", got, want)
	}
}

func successes(n int) []*abci.ExecTxResult {
	return slices.Repeat([]*abci.ExecTxResult{{}}, n)
}

func noCommit() error { return nil }

func asStrings(txs [][]byte) []string {
	var out []string
	for _, tx := range txs {
		out = append(out, string(tx))
	}
	return out
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func hashesOf(txs [][]byte) []chain.Hash { return (&chain.Block{Txs: txs}).TxHashes() }

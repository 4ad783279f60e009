package noop

import (
	"bytes"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	ds "github.com/ipfs/go-datastore"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestAnyBytesSucceedAndOnlyCommitMovesTheHeight(t *testing.T) {
	ctx, store := t.Context(), ds.NewMapDatastore()
	app := must(New(store))
	wantHeight := func(want int64) {
		t.Helper()
		for name, a := range map[string]*App{"running": app, "restarted": must(New(store))} {
			if got := must(a.Info(ctx, &abci.RequestInfo{})); got.LastBlockHeight != want || (len(got.LastBlockAppHash) > 0) != (want > 0) {
				t.Errorf("%s app gives %v, want height %d, and a hash only after a block", name, got, want)
			}
		}
	}

	txs := [][]byte{{0}, {0xff, 0xfe}, []byte("text")}
	block := must(app.FinalizeBlock(ctx, &abci.RequestFinalizeBlock{Height: 7, Txs: txs}))
	results := block.TxResults
	for i, tx := range txs {
		if check := must(app.CheckTx(ctx, &abci.RequestCheckTx{Tx: tx})); check.IsErr() || results[i].IsErr() {
			t.Errorf("tx %x: CheckTx code %d, block code %d", tx, check.Code, results[i].Code)
		}
	}
	wantHeight(0)
	must(app.Commit(ctx, &abci.RequestCommit{}))
	wantHeight(7)
	if got := must(app.Info(ctx, &abci.RequestInfo{})).LastBlockAppHash; !bytes.Equal(got, block.AppHash) {
		t.Errorf("Info gives the hash %x, and the block gave %x", got, block.AppHash)
	}
}

func TestDamagedHeightIsRefused(t *testing.T) {
	store := ds.NewMapDatastore()
	if err := store.Put(t.Context(), heightKey, []byte{1}); err != nil {
		t.Fatal(err)
	}
	if _, err := New(store); err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Fatalf("got %v", err)
	}
}

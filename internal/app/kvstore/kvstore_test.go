package kvstore

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"
	ds "github.com/ipfs/go-datastore"

	"github.com/rowcast/rowcast/datastore"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newStore(t *testing.T) ds.Batching {
	store := must(datastore.Open("db", datastore.Options{FS: vfs.NewMem()}))
	t.Cleanup(func() { store.Close() })
	return store.Namespace("kvstore")
}

func finalize(t *testing.T, app *App, txs ...string) *abci.ResponseFinalizeBlock {
	req := &abci.RequestFinalizeBlock{Height: must(app.Info(t.Context(), nil)).LastBlockHeight + 1}
	for _, tx := range txs {
		req.Txs = append(req.Txs, []byte(tx))
	}
	return must(app.FinalizeBlock(t.Context(), req))
}

func commit(t *testing.T, app *App, txs ...string) *abci.ResponseFinalizeBlock {
	resp := finalize(t, app, txs...)
	must(app.Commit(t.Context(), nil))
	return resp
}

func query(t *testing.T, app *App, key string) *abci.ResponseQuery {
	return must(app.Query(t.Context(), &abci.RequestQuery{Path: "/any/path", Data: []byte(key)}))
}

func TestKeysAreArbitraryBytesAndSurviveARestart(t *testing.T) {
	long := strings.Repeat("k", 100_000)
	want := map[string]string{
		"a": "b=c", "empty": "", "a/": "1", "/a": "2", "a/../a": "3", "../tip": "4", "tip": "5",
		"\x00\xff": "\xfe", long + "1": "6", long + "2": "7",
	}
	txs := []string{"a=overwritten"}
	for key, value := range want {
		txs = append(txs, key+"="+value)
	}
	store := newStore(t)
	resp := commit(t, must(New(store)), txs...)

	app := must(New(store))
	if info := must(app.Info(t.Context(), nil)); info.LastBlockHeight != 1 || !bytes.Equal(info.LastBlockAppHash, resp.AppHash) {
		t.Errorf("after a restart: %v, want height 1 and hash %x", info, resp.AppHash)
	}
	for key, value := range want {
		if got := query(t, app, key); string(got.Value) != value || got.Log != "exists" || got.Height != 1 {
			t.Errorf("key %.20q: value %q, log %q, height %d", key, got.Value, got.Log, got.Height)
		}
	}
	for _, key := range []string{"", "other"} {
		if got := query(t, app, key); got.IsErr() || got.Log != "does not exist" || got.Height != 1 {
			t.Errorf("key %q: %v", key, got)
		}
	}
}

func TestMalformedTransactionsAreRefusedWithTheReason(t *testing.T) {
	app := must(New(newStore(t)))
	for tx, reason := range map[string]string{"": `no "="`, "plain": `no "="`, "=v": "empty key"} {
		if got := must(app.CheckTx(t.Context(), &abci.RequestCheckTx{Tx: []byte(tx)})); got.IsOK() || !strings.Contains(got.Log, reason) {
			t.Errorf("CheckTx(%q): %v", tx, got)
		}
		if got := commit(t, app, tx).TxResults[0]; got.IsOK() || !strings.Contains(got.Log, reason) {
			t.Errorf("%q in a block: %v", tx, got)
		}
	}
	if got := must(app.CheckTx(t.Context(), &abci.RequestCheckTx{Tx: []byte("k=")})); got.IsErr() {
		t.Errorf("an empty value: %v", got)
	}
}

func TestAppHashFollowsTheWritesAlone(t *testing.T) {
	app := must(New(newStore(t)))
	initial := must(app.InitChain(t.Context(), nil)).AppHash
	if got := commit(t, app).AppHash; !bytes.Equal(got, initial) {
		t.Errorf("an empty first block changed the hash to %x", got)
	}
	want := sha256.Sum256(append(initial, "\x00\x00\x00\x00\x00\x00\x00\x03a=b"...))
	for _, txs := range [][]string{{"a=b", "junk"}, nil, {"junk"}} {
		if got := commit(t, app, txs...).AppHash; !bytes.Equal(got, want[:]) {
			t.Errorf("after %q: hash %x, want %x", txs, got, want)
		}
	}
	seen := map[string]bool{string(want[:]): true}
	for _, txs := range [][]string{{"a=c"}, {"a=b", "c=d"}, {"c=d", "a=b"}, {"a=bc=d"}} {
		hash := string(finalize(t, app, txs...).AppHash)
		if seen[hash] {
			t.Errorf("%q repeats a hash", txs)
		}
		seen[hash] = true
	}
}

func TestNothingShowsBeforeCommit(t *testing.T) {
	store := newStore(t)
	app := must(New(store))
	finalize(t, app, "a=b")
	for _, a := range []*App{app, must(New(store))} {
		if got := query(t, a, "a"); got.Log != "does not exist" || got.Height != 0 {
			t.Errorf("before Commit: %v", got)
		}
	}
	commit(t, app, "c=d")
	if got := query(t, app, "a"); got.Log != "does not exist" {
		t.Errorf("an abandoned block was stored: %v", got)
	}
}

func TestWritesEmitAnIndexedEvent(t *testing.T) {
	got := commit(t, must(New(newStore(t))), "na\xffme=x").TxResults[0].Events
	want := []abci.Event{{Type: "app", Attributes: []abci.EventAttribute{
		{Key: "creator", Value: "rowcast", Index: true}, {Key: "key", Value: "na\uFFFDme", Index: true},
	}}}
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestQueryAtAHeightIsTrueOrRefused(t *testing.T) {
	app := must(New(newStore(t)))
	commit(t, app, "a=old")
	commit(t, app, "a=new")
	commit(t, app)
	for height, answered := range map[int64]bool{-1: false, 1: false, 2: true, 3: true, 4: false} {
		got := must(app.Query(t.Context(), &abci.RequestQuery{Data: []byte("a"), Height: height}))
		if got.IsOK() != answered || answered && (got.Height != height || string(got.Value) != "new") {
			t.Errorf("height %d: %v", height, got)
		}
	}
}

func TestQueriesDuringCommitsPairValueAndHeight(t *testing.T) {
	app := must(New(newStore(t)))
	commit(t, app, "h=1")
	done := make(chan struct{})
	go func() {
		defer close(done)
		for height := 2; height <= 500; height++ {
			commit(t, app, "h="+strconv.Itoa(height))
		}
	}()
	defer func() { <-done }()
	for {
		if got := query(t, app, "h"); string(got.Value) != strconv.FormatInt(got.Height, 10) {
			t.Fatalf("value %s reported at height %d", got.Value, got.Height)
		}
		select {
		case <-done:
			return
		default:
		}
	}
}

package index

import (
	"context"
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type fixture struct {
	*Index
	t     testing.TB
	chain *chaintest.Chain
	store *datastore.Store
}

func openStore(t testing.TB, fs vfs.FS) *datastore.Store {
	t.Helper()
	store, err := datastore.Open("data", datastore.Options{FS: fs})
	check(t, err)
	t.Cleanup(func() { check(t, store.Close()) })
	return store
}

func newFixture(t testing.TB, fs vfs.FS) *fixture {
	genesis := chaintest.Genesis(1)
	f := &fixture{t: t, chain: chaintest.FromGenesis(t, genesis), store: openStore(t, fs)}
	check(t, f.store.SaveState(f.chain.State, nil))
	f.reopen()
	return f
}

func (f *fixture) reopen() {
	f.t.Helper()
	var err error
	f.Index, err = Open(f.store)
	check(f.t, err)
}

// catchUp runs the index until it has every executed block.
func (f *fixture) catchUp() {
	f.t.Helper()
	state, err := f.store.State()
	check(f.t, err)
	ctx, stop := context.WithCancel(f.t.Context())
	done := make(chan error)
	go func() {
		err := f.Run(ctx)
		stop()
		done <- err
	}()
	err = f.Await(ctx, state.LastHeight)
	stop()
	check(f.t, <-done)
	check(f.t, err)
}

// parseEvents reads "type key=value key=value; type key=value". A key that starts
// with _ is not for the index.
func parseEvents(text string) (events []abci.Event) {
	for part := range strings.SplitSeq(text, ";") {
		words := strings.Fields(part)
		if len(words) == 0 {
			continue
		}
		event := abci.Event{Type: words[0]}
		for _, word := range words[1:] {
			key, value, _ := strings.Cut(word, "=")
			event.Attributes = append(event.Attributes, abci.EventAttribute{Key: key, Value: value, Index: key[0] != '_'})
		}
		events = append(events, event)
	}
	return events
}

// commit stores a block in which each transaction spells out its own events.
func (f *fixture) commit(blockEvents string, texts ...string) executor.Committed {
	results := &abci.ResponseFinalizeBlock{Events: parseEvents(blockEvents)}
	var txs [][]byte
	for _, text := range texts {
		txs = append(txs, []byte(text))
		results.TxResults = append(results.TxResults, &abci.ExecTxResult{Events: parseEvents(text)})
	}
	return f.save(txs, results)
}

func (f *fixture) save(txs [][]byte, results *abci.ResponseFinalizeBlock) executor.Committed {
	f.t.Helper()
	block, rows, commit := f.chain.Next(txs...)
	check(f.t, f.store.SaveBlock(block, rows.DataRows()))
	check(f.t, f.store.SaveCommit(commit))
	f.saveResults(f.chain.State, results)
	return executor.Committed{Block: block, Results: results}
}

func (f *fixture) saveResults(state chain.State, results *abci.ResponseFinalizeBlock) {
	f.t.Helper()
	raw, err := results.Marshal()
	check(f.t, err)
	check(f.t, f.store.SaveState(state, raw))
}

func show(positions []Position) string {
	var words []string
	for _, p := range positions {
		words = append(words, fmt.Sprintf("%d/%d", p.Height, p.Index))
	}
	return strings.Join(words, " ")
}

func (f *fixture) search(text string) ([]Position, error) {
	q, err := comet.ParseQuery(text)
	check(f.t, err)
	if strings.HasPrefix(text, "block.") || strings.HasPrefix(text, "epoch.") {
		return f.SearchBlocks(f.t.Context(), q)
	}
	return f.SearchTxs(f.t.Context(), q)
}

func (f *fixture) expect(query, want string) {
	f.t.Helper()
	if found, err := f.search(query); err != nil || show(found) != want {
		f.t.Errorf("%.100s: got %q and error %v, want %q", query, show(found), err, want)
	}
}

func byHash(tx string) string { return fmt.Sprintf("tx.hash='%x'", sha256.Sum256([]byte(tx))) }

// storedHeights counts the keys of each height.
func (f *fixture) storedHeights() map[int64]int {
	counts := make(map[int64]int)
	check(f.t, f.keys.Scan(nil, []byte{0xff}, func(key, _ []byte) bool {
		if key[0] != progressKey {
			counts[heightOf(key)]++
		}
		return true
	}))
	return counts
}

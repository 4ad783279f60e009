package main

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/app/kvstore"
	"github.com/rowcast/rowcast/internal/app/noop"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

// history is a chain's past, made much faster than consensus would make it. It
// starts with test keys 0 to 3 as validators, and takes validator updates.
type history struct {
	tb          testing.TB
	app         string
	genesis     *chain.Genesis
	genesisFile string
	storeDir    string
}

func newHistory(tb testing.TB, app string) *history {
	dir := tb.TempDir()
	h := &history{tb, app, chaintest.Genesis(1, 1, 1, 1), filepath.Join(dir, "genesis.json"), filepath.Join(dir, "store")}
	h.genesis.AppState = json.RawMessage(`{"validator_updates":true}`)
	h.writeGenesis()
	return h
}

func (h *history) writeGenesis() {
	text, err := json.Marshal(h.genesis)
	must(h.tb, err)
	must(h.tb, os.WriteFile(h.genesisFile, text, 0o600))
}

// join makes a home on this chain, with no blocks.
func (h *history) join(name string, args ...string) *proctest.Node {
	return proctest.Join(h.tb, name, h.genesisFile, append(args, "--app", h.app)...)
}

func (h *history) openStore() *datastore.Store {
	store, err := datastore.Open(h.storeDir, datastore.Options{})
	must(h.tb, err)
	return store
}

// build decides and executes the blocks. Only the last two may give power to
// other keys than test keys, since it takes effect after them.
func (h *history) build(blocks int64, txs func(height int64) [][]byte) {
	tb, store := h.tb, h.openStore()
	defer func() { must(tb, store.Close()) }()
	var app abci.Application
	var err error
	if h.app == "noop" {
		app, err = noop.New(store.Namespace(h.app))
	} else {
		app, err = kvstore.New(store.Namespace(h.app))
	}
	must(tb, err)
	exec := executor.New(executor.Options{App: executor.Concurrent(app), Store: store, Genesis: h.genesis, AppSharesStore: true})
	state, err := exec.Handshake(tb.Context())
	must(tb, err)

	c := chaintest.FromGenesis(tb, h.genesis)
	var commit *chain.Commit
	for height := int64(1); height <= blocks; height++ {
		c.SetState(state, commit)
		block, rows := c.Block(txs(height)...)
		commit = c.Commit(0, block.ID())
		must(tb, store.SaveBlock(block, rows.DataRows()))
		must(tb, store.SaveCommit(commit))
		state, err = exec.Apply(tb.Context(), state, block, commit)
		must(tb, err)
	}
}

// giveTo puts the blocks in a node's home. Tables never change, so homes share them.
func (h *history) giveTo(n *proctest.Node) {
	dir := home.At(n.Home).Store()
	must(h.tb, os.Mkdir(dir, 0o700))
	files, err := os.ReadDir(h.storeDir)
	must(h.tb, err)
	for _, file := range files {
		from, to := filepath.Join(h.storeDir, file.Name()), filepath.Join(dir, file.Name())
		if ext := filepath.Ext(from); ext == ".sst" || ext == ".blob" {
			must(h.tb, os.Link(from, to))
			continue
		}
		content, err := os.ReadFile(from)
		must(h.tb, err)
		must(h.tb, os.WriteFile(to, content, 0o600))
	}
}

func validatorKey(tb testing.TB, n *proctest.Node) chain.PubKey {
	key, err := home.ReadKey(home.At(n.Home).ValidatorKey())
	must(tb, err)
	return key.PubKey()
}

func powerTx(key chain.PubKey, power int64) []byte {
	return fmt.Appendf(nil, "val=ed25519!%s!%d", base64.StdEncoding.EncodeToString(key[:]), power)
}

package node

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/index"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/await"
)

// diskUse passes over files that go while it looks.
func diskUse(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil {
			return nil
		}
		if info, err := entry.Info(); err == nil {
			size += info.Size()
		}
		return nil
	})
	return size
}

func awaitBase(t *testing.T, n *Node, base int64) {
	t.Helper()
	await.Success(t, fmt.Sprint("the heights below ", base, " are pruned"), func(context.Context) error {
		if got := n.store.Base(); got < base {
			return fmt.Errorf("the base is %d", got)
		}
		return nil
	})
}

func TestKeepBlocksFreesTheDiskAndTheIndex(t *testing.T) {
	const txs, txSize, keep = 16, 256 << 10, 3
	cfg := newChain(t)
	cfg.App = "noop"
	n, stop := start(t, cfg)
	tx := make(types.Tx, txSize)
	var last int64
	for range txs {
		rand.Read(tx)
		last = commit(t, n, string(tx))
	}
	_, err := cometClient(t, n).Tx(t.Context(), tx.Hash(), false)
	must(t, err)
	awaitHeight(t, n, last+keep)
	stop()
	store := home.At(cfg.Home).Store()
	if size := diskUse(store); size < txs*txSize {
		t.Fatalf("the store has %d bytes before pruning", size)
	}

	pruning := cfg
	pruning.Storage.KeepBlocks = keep
	pruning.Consensus.BlockInterval = time.Hour // one block, so that the store does not grow while it is measured
	n, stop = start(t, pruning)
	await.Success(t, "the disk is freed", func(context.Context) error {
		if size := diskUse(store); size > txs*txSize/4 {
			return fmt.Errorf("the store has %d bytes", size)
		}
		return nil
	})
	awaitBase(t, n, last+1)
	c := cometClient(t, n)
	_, err = c.Block(t.Context(), &last)
	expectError(t, err, "lowest height is")
	_, err = c.BlockResults(t.Context(), &last)
	expectError(t, err, "lowest height is")
	if at, err := n.index.Find(t.Context(), chain.Hash(tx.Hash())); !errors.Is(err, index.ErrNotFound) {
		t.Errorf("a pruned transaction is in the index: %v, %v", at, err)
	}
	stop()

	n, _ = start(t, cfg)
	commit(t, n, "after a restart")
}

// retaining asks for the blocks from a height that the test sets.
type retaining struct {
	abci.BaseApplication
	from atomic.Int64
}

func (r *retaining) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	return &abci.ResponseCommit{RetainHeight: r.from.Load()}, nil
}

func TestPruningStopsAtTheApplicationsRetainHeight(t *testing.T) {
	for _, keep := range []int64{0, 2} {
		cfg, app := newChain(t), new(retaining)
		cfg.Storage.KeepBlocks = keep
		app.from.Store(4)
		n, stop := start(t, cfg, WithApplication(app))
		awaitBase(t, n, 4)
		awaitHeight(t, n, 10)
		if base := n.store.Base(); base != 4 {
			t.Errorf("with keep_blocks %d the base is %d, want 4", keep, base)
		}
		app.from.Store(8)
		awaitBase(t, n, 8)
		stop()
	}
}

func TestIndexTurnedOnLaterFindsEarlierTransactions(t *testing.T) {
	cfg := newChain(t)
	cfg.Storage.Index = false
	n, stop := start(t, cfg)
	height := commit(t, n, "name=ada")
	_, err := cometClient(t, n).TxSearch(t.Context(), "app.key='name'", false, nil, nil, "")
	expectError(t, err, "indexing is disabled")
	stop()

	cfg.Storage.Index = true
	n, _ = start(t, cfg)
	found, err := cometClient(t, n).TxSearch(t.Context(), "app.key='name'", false, nil, nil, "")
	must(t, err)
	if len(found.Txs) != 1 || found.Txs[0].Height != height {
		t.Errorf("found %+v, want one transaction at height %d", found.Txs, height)
	}
}

func TestHardRollbacksGoBackOneByOneAndTheBlocksComeAgain(t *testing.T) {
	cfg := newChain(t)
	validator, _ := start(t, cfg)
	joiner := joinerOf(t, cfg, validator)
	follower, stop := start(t, joiner)
	awaitHeight(t, follower, 3)
	sent := commit(t, validator, "name=ada")
	awaitHeight(t, follower, sent)
	stop()

	var now RolledBack
	for now.Height = follower.Status().Height + 1; now.Height >= sent; {
		before := now.Height
		var err error
		now, err = Rollback(t.Context(), joiner, RollbackOptions{Hard: true})
		must(t, err)
		if now.Height >= before || now.ExternalApp {
			t.Fatalf("went from height %d to %+v", before, now)
		}
	}
	if now.Height != sent-1 || string(now.AppHash) != string(make([]byte, 32)) {
		t.Errorf("got %+v, want the empty store at height %d", now, sent-1)
	}

	follower, _ = start(t, joiner)
	awaitHeight(t, follower, commit(t, validator, "other=bob"))
	found, err := cometClient(t, follower).TxSearch(t.Context(), "app.key EXISTS", false, nil, nil, "")
	must(t, err)
	if s := follower.Status(); s.Txs != 2 || found.TotalCount != 2 {
		t.Errorf("executed %d transactions and found %d, want 2", s.Txs, found.TotalCount)
	}
}

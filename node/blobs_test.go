package node

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/internal/api/client"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/rowset"
)

// dam proposes nothing until it is opened, so that the mempool fills.
type dam struct {
	abci.BaseApplication
	open atomic.Bool
}

func (d *dam) PrepareProposal(ctx context.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	if !d.open.Load() {
		return new(abci.ResponsePrepareProposal), nil
	}
	return d.BaseApplication.PrepareProposal(ctx, req)
}

// awkwardTxs take far more shares than their bytes suggest: blobs of one byte,
// blobs one byte into a share, and blobs just large enough to be aligned.
func awkwardTxs(t *testing.T) (txs [][]byte) {
	for i := range 60 {
		tx := rowset.BlobTx{Tx: fmt.Append(nil, i)}
		for j, size := range []int{1, 479, 1, 1, 1, 1} {
			if i%30 == 0 && j == 1 {
				size = 64 * 482
			}
			ns, err := rowset.NewNamespace([]byte{1, byte(255 - i - j)})
			must(t, err)
			tx.Blobs = append(tx.Blobs, rowset.Blob{Namespace: ns, Data: bytes.Repeat([]byte{byte(i)}, size)})
		}
		encoded, err := tx.Encode()
		must(t, err)
		txs = append(txs, encoded, fmt.Append(nil, "plain ", i))
	}
	return txs
}

func TestBlocksFullOfAwkwardBlobsCommitInRoundZero(t *testing.T) {
	const width = 16
	cfg, app := newChain(t), new(dam)
	path := home.At(cfg.Home).Genesis()
	genesis, _, err := home.ReadGenesis(path)
	must(t, err)
	genesis.Params.MaxBytes, genesis.Params.EvidenceMaxBytes = int64(rowset.Capacity(width)), 0
	text, err := json.Marshal(genesis)
	must(t, err)
	must(t, os.WriteFile(path, text, 0o644))

	n, _ := start(t, cfg, WithApplication(app))
	rpc, err := client.New(n.RPCAddr())
	must(t, err)
	defer rpc.Close()
	txs := awkwardTxs(t)
	refusals, err := rpc.BroadcastBatch(t.Context(), txs)
	must(t, errors.Join(append(refusals, err)...))
	app.open.Store(true)
	await.Success(t, "every transaction is committed", func(context.Context) error {
		if s := n.Status(); int(s.Txs) < len(txs) {
			return fmt.Errorf("%+v", s)
		}
		return nil
	})

	var committed [][]byte
	fullBlocks := 0
	for height := int64(1); len(committed) < len(txs); height++ {
		block, err := n.store.Block(height)
		must(t, err)
		commit, err := n.store.Commit(height)
		must(t, err)
		if commit.Round != 0 {
			t.Errorf("height %d took until round %d", height, commit.Round)
		}
		if block.DAHeader.Width() == width && n.codec.DataRows(block.DAHeader) == width {
			fullBlocks++
		}
		committed = append(committed, block.Txs...)
	}
	slices.SortFunc(txs, bytes.Compare)
	slices.SortFunc(committed, bytes.Compare)
	if fullBlocks < 2 || !slices.EqualFunc(committed, txs, bytes.Equal) {
		t.Errorf("%d blocks were full, and %d transactions of %d were committed, or they differ", fullBlocks, len(committed), len(txs))
	}
}

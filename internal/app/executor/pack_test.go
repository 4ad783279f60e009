package executor

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/rowset"
)

func withBlobs(maxBytes int) *chain.Genesis {
	genesis := chaintest.Genesis(1)
	genesis.Params.MaxBytes, genesis.Params.EvidenceMaxBytes, genesis.Params.Format = int64(maxBytes), 0, rowset.Blobs
	return genesis
}

// tinyBlobs returns a transaction whose blobs take a share for each byte.
func tinyBlobs(count int) []byte {
	blob := rowset.Blob{Namespace: must(rowset.NewNamespace([]byte("demo"))), Data: []byte{1}}
	return must(rowset.BlobTx{Blobs: slices.Repeat([]rowset.Blob{blob}, count)}.Encode())
}

func TestBlobsArePackedBeforeAndAfterTheApplication(t *testing.T) {
	plain, added := []byte("plain"), []byte("added")
	first, second, never := tinyBlobs(40), tinyBlobs(22), tinyBlobs(64)
	mempool, app := &pool{txs: [][]byte{never, first, plain, second, tinyBlobs(1), []byte("waits")}}, newSpy()
	r := started(t, app, Options{Genesis: withBlobs(rowset.Capacity(8)), Mempool: mempool})
	propose := func(want ...[]byte) {
		t.Helper()
		if txs := must(r.prepareTxs(t.Context(), r.State(), nil, nil, chain.Address{})); !slices.EqualFunc(txs, want, bytes.Equal) {
			t.Errorf("proposed %.12q, want %.12q", txs, want)
		}
	}

	// Exactly 64 shares: one of transactions, one of wrappers, and the blobs.
	propose(plain, first, second)
	if r.logs.Len() > 0 {
		t.Errorf("logged %q, though the application changed nothing", &r.logs)
	}
	on(app, func(_ *abci.RequestPrepareProposal, resp *abci.ResponsePrepareProposal) {
		resp.Txs = [][]byte{first, added, first, plain}
	})
	propose(added, first)
	if !strings.Contains(r.logs.String(), "left_out=2") {
		t.Errorf("logged %q", &r.logs)
	}
}

func TestApplicationWithoutALimitSeesBlobsThatDoNotFit(t *testing.T) {
	plain, half := []byte("plain"), tinyBlobs(rowset.MaxWidth*rowset.MaxWidth/2)
	r := started(t, newSpy(), Options{Genesis: withBlobs(-1), Mempool: &pool{txs: [][]byte{half, plain, half, plain}}})
	got := r.candidates(t.Context(), r.State(), r.State().Params.MaxTxBytes(0, 1))
	if !slices.EqualFunc(got, [][]byte{plain, half, half, plain}, bytes.Equal) {
		t.Errorf("offered %.12q, want what fits, in order, and then the rest", got)
	}
}

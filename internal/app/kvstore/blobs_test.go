package kvstore

import (
	"bytes"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/rowset"
)

func TestBlobTransactionsWriteOnlyWhatTheirInnerOneSays(t *testing.T) {
	blobs := []rowset.Blob{{Namespace: must(rowset.NewNamespace([]byte("demo"))), Data: []byte("blob=data")}}
	app := must(New(newStore(t)))
	var txs []string
	for _, inner := range []string{"", "a nonce", "key=value"} {
		tx := must(rowset.BlobTx{Tx: []byte(inner), Blobs: blobs}.Encode())
		if check := must(app.CheckTx(t.Context(), &abci.RequestCheckTx{Tx: tx})); check.IsErr() {
			t.Errorf("%q was refused: %s", inner, check.Log)
		}
		txs = append(txs, string(tx))
	}
	block := commit(t, app, txs...)
	for i, result := range block.TxResults {
		if result.IsErr() {
			t.Errorf("transaction %d failed: %s", i, result.Log)
		}
	}
	want := commit(t, must(New(newStore(t))), "key=value").AppHash
	if got := query(t, app, "key").Value; string(got) != "value" || !bytes.Equal(block.AppHash, want) {
		t.Errorf("the key has %q and the app hash is %x, want that of the one write, %x", got, block.AppHash, want)
	}
}

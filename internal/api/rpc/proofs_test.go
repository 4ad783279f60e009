package rpc_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/rowcast/rowcast/rowset"
)

func TestProofsVerifyAgainstTheHeadersDataRoot(t *testing.T) {
	n := startNode(t, func(s *setup) { s.genesis.Params.Format = rowset.Blobs })
	ns, data := must(rowset.NewNamespace([]byte("demo"))), bytes.Repeat([]byte("blob"), 1000)
	txs := [][]byte{[]byte("a=1"), must(rowset.BlobTx{Blobs: []rowset.Blob{{Namespace: ns, Data: data}}}.Encode())}
	block := n.commit(txs...)
	root, rows := block.Header.DataHash, 2*block.DAHeader.Width()
	type answer struct {
		Proof     []byte
		DataProof []byte   `json:"data_proof"`
		RowRoots  [][]byte `json:"row_roots"`
	}
	ask := func(path string, args ...any) (a answer) {
		_, body := n.raw(get, fmt.Sprintf(path, args...), "")
		if err := json.Unmarshal(decode[reply](t, body).Result, &a); err != nil {
			t.Fatalf("%s: %s", path, body)
		}
		return a
	}

	roots := ask("/da_header?height=1").RowRoots
	equal(t, "row roots", len(roots), rows)
	equal(t, "last row root", string(roots[rows-1]), string(block.DAHeader.RowRoots[rows-1][:]))
	for _, tx := range txs {
		check(t, rowset.VerifyTx(root, tx, ask("/tx?prove=true&hash=0x%x", sha256.Sum256(tx)).DataProof))
	}
	for _, row := range []int{0, rows - 1} {
		must(rowset.VerifyShare(root, row, 1, ask("/share_proof?row=%d&column=1", row).Proof))
	}
	blobs := must(rowset.VerifyNamespace(root, ns, ask("/namespace_proof?namespace=0x%x", "demo").Proof))
	equal(t, "blob", string(blobs[0].Data), string(data))
	other := must(rowset.NewNamespace([]byte("none")))
	equal(t, "blobs of another namespace", len(must(rowset.VerifyNamespace(root, other, ask("/namespace_proof?namespace=0x%x", other[:]).Proof))), 0)

	for _, path := range []string{"/share_proof?row=-1&column=0", fmt.Sprint("/share_proof?row=0&column=", rows), "/namespace_proof?namespace=0x01", "/da_header?height=2"} {
		if _, body := n.raw(get, path, ""); !strings.Contains(body, `"error"`) || strings.Contains(body, "panic") {
			t.Errorf("%s gives %s", path, body)
		}
	}
}

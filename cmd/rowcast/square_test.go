package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/rowcast/rowcast/rowset"
)

type vector struct {
	Name string
	Txs  []struct {
		Count, Size int
		Blobs       []struct {
			Namespace string
			Size      int
			Signer    bool
		}
	}
	squareOutput
}

type squareOutput struct {
	SquareSize int    `json:"square_size"`
	DataRoot   string `json:"data_root"`
}

// stream returns n bytes of SHA-256 in counter mode.
func stream(label string, n int) []byte {
	out := make([]byte, n)
	for at := 0; at < n; at += sha256.Size {
		block := sha256.Sum256(binary.BigEndian.AppendUint64([]byte(label), uint64(at/sha256.Size)))
		copy(out[at:], block[:])
	}
	return out
}

// transactions follows the vector's recipe.
func (v vector) transactions(t *testing.T) (txs [][]byte) {
	for _, group := range v.Txs {
		for range group.Count {
			label := fmt.Sprintf("%s/%d", v.Name, len(txs))
			tx := rowset.BlobTx{Tx: stream(label, group.Size)}
			for j, recipe := range group.Blobs {
				ns, err := rowset.ParseNamespace(recipe.Namespace)
				must(t, err)
				tx.Blobs = append(tx.Blobs, rowset.Blob{Namespace: ns, Data: stream(fmt.Sprintf("%s/%d", label, j), recipe.Size)})
				if recipe.Signer {
					tx.Blobs[j].Signer = stream("signer", rowset.SignerSize)
				}
			}
			if tx.Blobs == nil {
				txs = append(txs, tx.Tx)
				continue
			}
			encoded, err := tx.Encode()
			must(t, err)
			txs = append(txs, encoded)
		}
	}
	return txs
}

func square(t *testing.T, txs [][]byte, flags ...string) (out squareOutput, err error) {
	t.Helper()
	input, err := json.Marshal(map[string][][]byte{"txs": txs})
	must(t, err)
	var stdout bytes.Buffer
	cmd := newRootCommand()
	cmd.SetArgs(append([]string{"square", "-"}, flags...))
	cmd.SetIn(bytes.NewReader(input))
	cmd.SetOut(&stdout)
	if err := cmd.Execute(); err != nil {
		return out, err
	}
	must(t, json.Unmarshal(stdout.Bytes(), &out))
	return out, nil
}

func TestSquareGivesTheDataRootOfEveryVector(t *testing.T) {
	file, err := os.ReadFile("../../rowset/testdata/vectors.json")
	must(t, err)
	var vectors []vector
	must(t, json.Unmarshal(file, &vectors))

	widths := map[int]bool{}
	for _, v := range vectors {
		if v.SquareSize > 128 && testing.Short() {
			continue
		}
		got, err := square(t, v.transactions(t))
		must(t, err)
		if want := (squareOutput{v.SquareSize, strings.ToUpper(v.DataRoot)}); got != want {
			t.Errorf("%s: got %v, want %v", v.Name, got, want)
		}
		widths[v.SquareSize] = true
	}
	if len(widths) != 10 && !testing.Short() {
		t.Errorf("covered widths %v, want every power of two from 1 to 512", widths)
	}
}

func TestSquareTakesPlainAfterBlobsOnlyWhenToldThereAreNone(t *testing.T) {
	ns, err := rowset.NewNamespace([]byte("demo"))
	must(t, err)
	tx, err := rowset.BlobTx{Blobs: []rowset.Blob{{Namespace: ns, Data: []byte("data")}}}.Encode()
	must(t, err)
	txs := [][]byte{tx, []byte("plain")}
	if _, err := square(t, txs); err == nil || !strings.Contains(err.Error(), "--plain") {
		t.Errorf("error %v, want one that names --plain", err)
	}
	if got, err := square(t, txs, "--plain"); err != nil || got.SquareSize != 1 {
		t.Errorf("got %v and error %v, want both in one share", got, err)
	}
}

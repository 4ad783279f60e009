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
)

type vector struct {
	Name string
	Txs  []struct {
		Count, Size int
		Blobs       []json.RawMessage
	}
	squareOutput
}

type squareOutput struct {
	SquareSize int    `json:"square_size"`
	DataRoot   string `json:"data_root"`
}

// transactions follows the vector's recipe, unless that has blobs.
func (v vector) transactions() (txs [][]byte, ok bool) {
	for _, group := range v.Txs {
		if len(group.Blobs) > 0 {
			return nil, false
		}
		for range group.Count {
			label, tx := fmt.Appendf(nil, "%s/%d", v.Name, len(txs)), make([]byte, group.Size)
			for at := 0; at < len(tx); at += sha256.Size {
				block := sha256.Sum256(binary.BigEndian.AppendUint64(label, uint64(at/sha256.Size)))
				copy(tx[at:], block[:])
			}
			txs = append(txs, tx)
		}
	}
	return txs, true
}

func square(t *testing.T, input []byte) (out squareOutput) {
	t.Helper()
	var stdout bytes.Buffer
	cmd := newRootCommand()
	cmd.SetArgs([]string{"square", "-"})
	cmd.SetIn(bytes.NewReader(input))
	cmd.SetOut(&stdout)
	must(t, cmd.Execute())
	must(t, json.Unmarshal(stdout.Bytes(), &out))
	return out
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
		txs, ok := v.transactions()
		if !ok {
			continue
		}
		input, err := json.Marshal(map[string][][]byte{"txs": txs})
		must(t, err)
		if got, want := square(t, input), (squareOutput{v.SquareSize, strings.ToUpper(v.DataRoot)}); got != want {
			t.Errorf("%s: got %v, want %v", v.Name, got, want)
		}
		widths[v.SquareSize] = true
	}
	if len(widths) != 10 && !testing.Short() {
		t.Errorf("covered widths %v, want every power of two from 1 to 512", widths)
	}
}

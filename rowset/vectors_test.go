package rowset

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"testing"
)

// vector is a recipe for transactions and what Celestia's code made of them.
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
	TxsSHA256      string `json:"txs_sha256"`
	SquareSize     int    `json:"square_size"`
	Shares         int    `json:"shares_before_tail_padding"`
	OriginalSHA256 string `json:"original_sha256"`
	ExtendedSHA256 string `json:"extended_sha256"`
	FirstRowRoot   string `json:"first_row_root"`
	LastColumnRoot string `json:"last_column_root"`
	DataRoot       string `json:"data_root"`
}

func (v vector) transactions(t *testing.T) (txs [][]byte) {
	for _, group := range v.Txs {
		for range group.Count {
			label := fmt.Sprintf("%s/%d", v.Name, len(txs))
			tx := stream(label, group.Size)
			var blobs []Blob
			for j, recipe := range group.Blobs {
				ns, err := ParseNamespace(recipe.Namespace)
				must(t, err)
				blobs = append(blobs, Blob{Namespace: ns, Data: stream(fmt.Sprintf("%s/%d", label, j), recipe.Size)})
				if recipe.Signer {
					blobs[j].Signer = stream("signer", SignerSize)
				}
			}
			if blobs != nil {
				tx = blobTx(t, tx, blobs...)
			}
			txs = append(txs, tx)
		}
	}
	return txs
}

// stream returns n bytes of SHA-256 in counter mode.
func stream(label string, n int) []byte {
	out := make([]byte, 0, n+sha256.Size)
	message := append([]byte(label), make([]byte, 8)...)
	for i := uint64(0); len(out) < n; i++ {
		binary.BigEndian.PutUint64(message[len(label):], i)
		block := sha256.Sum256(message)
		out = append(out, block[:]...)
	}
	return out[:n]
}

func hashOf(parts [][]byte) []byte {
	h := sha256.New()
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}

func TestSquaresMatchCelestia(t *testing.T) {
	file, err := os.ReadFile("testdata/vectors.json")
	must(t, err)
	var vectors []vector
	must(t, json.Unmarshal(file, &vectors))
	if len(vectors) != 24 {
		t.Fatalf("%d vectors, want 24", len(vectors))
	}

	codec := NewCodec(WithFormat(Blobs))
	for _, v := range vectors {
		t.Run(v.Name, func(t *testing.T) {
			if v.SquareSize > 128 && testing.Short() {
				t.Skip("a large square")
			}
			checkVector(t, codec, v)
		})
	}
}

func checkVector(t *testing.T, codec *Codec, v vector) {
	expect := func(what string, got []byte, want string) {
		t.Helper()
		if hex.EncodeToString(got) != want {
			t.Errorf("%s = %x, want %s", what, got, want)
		}
	}
	txs := v.transactions(t)
	expect("hash of the transactions", hashOf(txs), v.TxsSHA256)

	set := encode(t, codec, txs)
	h, k := set.Header(), v.SquareSize
	if h.Width() != k {
		t.Fatalf("width = %d, want %d", h.Width(), k)
	}
	if m := ceilDiv(v.Shares, k); set.Needed() != m || codec.DataRows(h) != m {
		t.Errorf("data rows = %d, and %d by the header, want %d", set.Needed(), codec.DataRows(h), m)
	}
	if got := h.DataRows(); got != set.Needed() {
		t.Errorf("data rows = %d without a codec, want %d", got, set.Needed())
	}
	if l, _ := Blobs.layout(txs); l.shares != v.Shares {
		t.Errorf("shares = %d, want %d", l.shares, v.Shares)
	}
	root := h.Hash()
	expect("data root", root[:], v.DataRoot)
	expect("first row root", h.RowRoots[0][:], v.FirstRowRoot)
	expect("last column root", h.ColumnRoots[2*k-1][:], v.LastColumnRoot)
	expect("hash of Q0", hashOf(set.rows[:k]), v.OriginalSHA256)

	extended, code, right := sha256.New(), plainCode(t, k), make([]byte, k*ShareSize)
	for _, left := range set.rows {
		must(t, code.Encode(slices.Concat(sharesOf(left), sharesOf(right))))
		extended.Write(left)
		extended.Write(right)
	}
	expect("hash of the extended square", extended.Sum(nil), v.ExtendedSHA256)

	stored, err := ReadTxs(set.DataRows())
	must(t, err)
	expectTxs(t, stored, txs)

	// Width 256 already decodes in the larger field, at a quarter of the cost.
	if k < MaxWidth {
		rebuilt, err := receive(t, codec, h, set.rows, span(2*k-set.Needed(), 2*k)).Rebuild()
		must(t, err)
		expectTxs(t, rebuilt, txs)
	}
}

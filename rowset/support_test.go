package rowset

import (
	"bytes"
	"math/rand/v2"
	"slices"

	"github.com/klauspost/reedsolomon"
)

// failer is what testing.TB and rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("unexpected error: %v", err)
	}
}

func expectTxs(t failer, got, want [][]byte) {
	t.Helper()
	if !slices.EqualFunc(got, want, bytes.Equal) {
		t.Fatalf("got %d transactions that are not the %d encoded", len(got), len(want))
	}
}

// txsFilling returns transactions that take that many rows of the width.
func txsFilling(width, rows int, seed byte) (txs [][]byte) {
	const txLength = 250
	random := rand.NewChaCha8([32]byte{seed})
	for range (rows*width*compactPayloadSize - sequenceLenSize) / TxSize(txLength) {
		tx := make([]byte, txLength)
		_, _ = random.Read(tx)
		txs = append(txs, tx)
	}
	return txs
}

func encode(t failer, codec *Codec, txs [][]byte) *RowSet {
	t.Helper()
	set, err := codec.Encode(txs)
	must(t, err)
	return set
}

// receive returns a new set that has accepted the rows at the given indexes.
func receive(t failer, codec *Codec, h *DAHeader, rows [][]byte, indexes []int) *RowSet {
	t.Helper()
	set, err := codec.NewRowSet(h)
	must(t, err)
	for _, i := range indexes {
		if added, err := set.AddRow(Row{Index: i, Data: rows[i]}); !added || err != nil {
			t.Fatalf("AddRow(%d) = %v, %v", i, added, err)
		}
	}
	return set
}

func span(from, to int) (indexes []int) {
	for i := from; i < to; i++ {
		indexes = append(indexes, i)
	}
	return indexes
}

func sharesOf(row []byte) [][]byte { return slices.Collect(slices.Chunk(row, ShareSize)) }

func plainCode(t failer, width int) reedsolomon.Encoder {
	t.Helper()
	code, err := reedsolomon.New(width, width, reedsolomon.WithLeopardGF(true), reedsolomon.WithInversionCache(false))
	must(t, err)
	return code
}

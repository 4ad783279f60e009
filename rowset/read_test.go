package rowset

import (
	"bytes"
	"errors"
	"slices"
	"testing"
)

// dataOf returns the data rows of txs, end to end, and their width.
func dataOf(t failer, txs [][]byte) ([]byte, int) {
	t.Helper()
	l, err := Blobs.layout(txs)
	must(t, err)
	data := make([]byte, l.dataRows*l.width*ShareSize)
	l.write(data)
	return data, l.width
}

// expectExactOrRefused reports whether data is a valid square, and checks that
// it is then the layout of what it holds.
func expectExactOrRefused(t *testing.T, data []byte, width int) ([][]byte, bool) {
	txs, err := Blobs.readExact(slices.Collect(slices.Chunk(data, width*ShareSize)), width, func() []byte { return make([]byte, len(data)) })
	if err != nil {
		if !errors.Is(err, ErrBadSquare) {
			t.Fatalf("error %v, want ErrBadSquare", err)
		}
		return nil, false
	}
	if again, _ := dataOf(t, txs); !bytes.Equal(again, data) {
		t.Fatal("a square that is not the layout of its transactions was accepted")
	}
	return txs, true
}

func TestNoTwoSquaresHoldTheSameTransactions(t *testing.T) {
	want := mixedTxs(t)
	data, width := dataOf(t, want)
	for at := range data {
		// Every share's header, and all of the wrappers.
		if at%ShareSize >= 40 && (at < 2*ShareSize || at >= 4*ShareSize) || at%ShareSize < 27 {
			continue
		}
		data[at] ^= 1
		if txs, ok := expectExactOrRefused(t, data, width); ok && slices.EqualFunc(txs, want, bytes.Equal) {
			t.Fatalf("byte %d makes no difference", at)
		}
		data[at] ^= 1
	}
}

func TestManyWrappersOfOneBlobDoNotMultiplyIt(t *testing.T) {
	const width, first = 32, 512
	for name, wrappers := range map[string][][]byte{
		"many wrappers": slices.Repeat([][]byte{encodeWrapper(nil, appendNumber(nil, first))}, 10_000),
		"many indexes":  {encodeWrapper(nil, bytes.Repeat(appendNumber(nil, first), 50_000))},
	} {
		data := make([]byte, width*width*ShareSize)
		writeCompact(data, wrapperNamespace, wrappers, len(wrappers)*TxSize(len(wrappers[0])))
		writeSparse(data[first*ShareSize:], blobOf(1, 500*sparsePayloadSize))
		var err error
		used := allocatedBy(func() { _, err = readTxs(slices.Collect(slices.Chunk(data, width*ShareSize))) })
		if !errors.Is(err, ErrBadSquare) || used > 3*len(data) {
			t.Errorf("%s: error %v after allocating %d bytes for a square of %d", name, err, used, len(data))
		}
	}
}

// FuzzReadShares overwrites part of a valid square, since random bytes would
// never get past the first namespace.
func FuzzReadShares(f *testing.F) {
	valid, width := dataOf(f, [][]byte{noise(500, 1), {}, blobTx(f, []byte("tx"), blobOf(2, 600), blobOf(1, 1)), blobTx(f, nil, blobOf(1, 9))})
	for share := range len(valid) / ShareSize {
		f.Add(uint16(share*ShareSize+infoOffset), valid[share*ShareSize+infoOffset:][:40])
	}
	f.Fuzz(func(t *testing.T, at uint16, patch []byte) {
		data := bytes.Clone(valid)
		copy(data[int(at)%len(data):], patch)
		expectExactOrRefused(t, data, width)
	})
}

// BenchmarkPlainLayout writes and reads back 30,000 transactions of 250 bytes.
func BenchmarkPlainLayout(b *testing.B) {
	txs := txsFilling(128, 128, 1)[:30_000]
	data, width := dataOf(b, txs)
	rows, scratch := slices.Collect(slices.Chunk(data, width*ShareSize)), make([]byte, len(data))
	b.ReportAllocs()
	for b.Loop() {
		clear(scratch)
		_, err := Blobs.readExact(rows, width, func() []byte { return scratch })
		must(b, err)
	}
}

package rowset

import (
	"errors"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestPackerAcceptsExactlyWhatFits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		maxWidth := rapid.IntRange(1, 17).Draw(t, "width")
		maxBytes := rapid.OneOf(rapid.Just(math.MaxInt), rapid.IntRange(0, 10_000)).Draw(t, "bytes")
		packer := Blobs.NewPacker(maxWidth, maxBytes)
		var accepted [][]byte
		size := 0
		for _, tx := range drawTxs(t) {
			l, err := Blobs.layout(plainFirst(append(slices.Clip(accepted), tx)))
			must(t, err)
			fits := l.width <= maxWidth && size+TxSize(len(tx)) <= maxBytes
			if err := packer.Add(tx); fits && err != nil || !fits && !errors.Is(err, ErrTooLarge) {
				t.Fatalf("error %v for a square of width %d", err, l.width)
			}
			if fits {
				accepted, size = append(accepted, tx), size+TxSize(len(tx))
			}
		}
		expectTxs(t, packer.Txs(), plainFirst(accepted))
	})
}

func TestPackerOfThePlainFormatKeepsTheOrder(t *testing.T) {
	txs := [][]byte{blobTx(t, nil, blobOf(1, 1)), []byte("plain")}
	packer := Plain.NewPacker(1, math.MaxInt)
	for _, tx := range txs {
		must(t, packer.Add(tx))
	}
	expectTxs(t, packer.Txs(), txs)
}

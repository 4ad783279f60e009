package rowset

import (
	"math/rand/v2"
	"slices"

	"pgregory.net/rapid"
)

// namespaceNumber returns the nth namespace that blobs may use.
func namespaceNumber(n int) Namespace {
	return Namespace{NamespaceSize - 2: byte(1 + n>>8), NamespaceSize - 1: byte(n)}
}

func noise(size int, seed byte) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b)
	return b
}

func blobOf(namespace, size int) Blob {
	return Blob{Namespace: namespaceNumber(namespace), Data: noise(size, byte(namespace))}
}

func blobTx(t failer, inner []byte, blobs ...Blob) []byte {
	t.Helper()
	tx, err := BlobTx{Tx: inner, Blobs: blobs}.Encode()
	must(t, err)
	return tx
}

// mixedTxs has a little of everything, in a square of width 16.
func mixedTxs(t failer) [][]byte {
	signed := blobOf(6, 459)
	signed.Signer = noise(SignerSize, 9)
	return [][]byte{
		noise(700, 1), {}, noise(30, 2),
		blobTx(t, noise(600, 3), blobOf(8, 65*sparsePayloadSize), signed),
		blobTx(t, nil, blobOf(2, 1), blobOf(6, 1000)),
	}
}

// drawBytes favours the sizes at which a share or a varint fills.
func drawBytes(t *rapid.T, least int) []byte {
	size := rapid.OneOf(rapid.IntRange(0, 3), rapid.IntRange(120, 130), rapid.IntRange(450, 485), rapid.IntRange(0, 3000)).Draw(t, "size")
	return noise(max(least, size), rapid.Byte().Draw(t, "seed"))
}

// drawBlobTx uses even namespaces, so that the odd ones between are absent.
func drawBlobTx(t *rapid.T) []byte {
	blobs := make([]Blob, rapid.IntRange(1, 3).Draw(t, "blobs"))
	for i := range blobs {
		blobs[i] = Blob{Namespace: namespaceNumber(2 * rapid.IntRange(1, 4).Draw(t, "namespace")), Data: drawBytes(t, 1)}
		if rapid.IntRange(0, 9).Draw(t, "aligned") == 9 {
			blobs[i].Data = noise(rapid.IntRange(63, 135).Draw(t, "shares")*sparsePayloadSize, 1)
		}
		if rapid.Bool().Draw(t, "signed") {
			blobs[i].Signer = noise(SignerSize, byte(i))
		}
	}
	return blobTx(t, drawBytes(t, 0), blobs...)
}

// drawTx gives plain transactions, blob transactions, and bytes that resemble
// a blob transaction or a wrapper.
func drawTx(t *rapid.T) []byte {
	switch rapid.IntRange(0, 6).Draw(t, "kind") {
	case 0, 1:
		return drawBytes(t, 0)
	case 2:
		return encodeWrapper(drawBytes(t, 0), []byte{1})
	case 3:
		tx := blobTx(t, noise(2, 0), blobOf(2, 2))
		at := rapid.IntRange(0, len(tx)-1).Draw(t, "at")
		return slices.Replace(tx, at, at+1, rapid.SliceOfN(rapid.Byte(), 0, 2).Draw(t, "damage")...)
	}
	return drawBlobTx(t)
}

func drawTxs(t *rapid.T) [][]byte { return rapid.SliceOfN(rapid.Custom(drawTx), 0, 8).Draw(t, "txs") }

func isBlobTx(tx []byte) bool {
	_, ok := ParseBlobTx(tx)
	return ok
}

func plainFirst(txs [][]byte) [][]byte {
	var plain, others [][]byte
	for _, tx := range txs {
		if isBlobTx(tx) {
			others = append(others, tx)
		} else {
			plain = append(plain, tx)
		}
	}
	return append(plain, others...)
}

func shapesOf(f Format, txs [][]byte) (shapes []Shape) {
	for _, tx := range txs {
		shapes = append(shapes, f.ShapeOf(tx))
	}
	return shapes
}

// allocatedBy returns the bytes that the process allocates while f runs.
func allocatedBy(f func()) int {
	before := memStats().TotalAlloc
	f()
	return int(memStats().TotalAlloc - before)
}

package rowset

import (
	"fmt"
	"math/bits"
	"slices"
)

const (
	// MaxWidth is the largest width k of a square before it is extended.
	MaxWidth = 512

	maxShares = MaxWidth * MaxWidth
)

// Capacity returns the largest sum of [TxSize] over plain transactions that a
// square of the given width holds.
func Capacity(width int) int {
	return width*width*compactPayloadSize - sequenceLenSize
}

// WidthFor returns the smallest power of two whose [Capacity] holds size bytes.
// It may exceed [MaxWidth].
func WidthFor(size int) int { return widthHolding(compactShares(size)) }

func widthHolding(shares int) int {
	width := 1
	for width*width < shares {
		width *= 2
	}
	return width
}

// widthWithin returns the largest valid width up to limit, or 0.
func widthWithin(limit int) int {
	return 1 << bits.Len(uint(max(0, min(limit, MaxWidth)))) >> 1
}

func validWidth(width int) bool {
	return width >= 1 && width <= MaxWidth && width&(width-1) == 0
}

// Format is a chain's rule for laying transactions out in a square.
type Format uint8

const (
	// Plain gives no meaning to the bytes of any transaction.
	Plain Format = iota
	// Blobs puts the blobs of each [BlobTx] in their own namespaces. Such
	// transactions must follow all others.
	Blobs
)

func (f Format) parse(tx []byte) (BlobTx, bool) {
	if f != Blobs {
		return BlobTx{}, false
	}
	return ParseBlobTx(tx)
}

// minDataRows returns a number of data rows that every valid square of the
// width reaches.
func (f Format) minDataRows(width int) int {
	switch {
	case width == 1:
		return 0
	case f == Blobs:
		// The width allows for padding that may not be needed, but that is less
		// than one share in 32.
		return width/5 + 1
	}
	return width/4 + 1
}

// layout is the one arrangement in Q0 of a list of transactions.
type layout struct {
	// What follows from their shapes.
	size     int // of the plain transactions' sequence, in bytes
	wrappers []placedWrapper
	blobs    []*placedBlob // in the order of their shares
	shares   int           // before the tail padding
	width    int
	dataRows int

	// What write puts there.
	plain   [][]byte
	blobTxs []BlobTx
}

type placedWrapper struct {
	innerSize int
	blobs     []placedBlob
	indexes   []byte // the blobs' first shares, as varints
}

func (w placedWrapper) size() int { return wrapperSize(w.innerSize, len(w.indexes)) }

type placedBlob struct {
	blobShape
	first int // index of its first share
}

func (b placedBlob) end() int { return b.first + b.shares() }

func (f Format) layout(txs [][]byte) (layout, error) {
	var blobTxs []BlobTx
	l, err := arrange(len(txs), MaxWidth, func(i int) Shape {
		t, ok := f.parse(txs[i])
		if !ok {
			return Shape{size: len(txs[i])}
		}
		blobTxs = append(blobTxs, t)
		return t.shape()
	})
	if err != nil {
		return layout{}, err
	}
	l.plain, l.blobTxs = txs[:len(txs)-len(blobTxs)], blobTxs
	return l, nil
}

// arrange places count transactions, asking for each one's shape once, in
// order. It stops as soon as they outgrow maxWidth, which bounds its memory.
func arrange(count, maxWidth int, shapeOf func(i int) Shape) (layout, error) {
	var l layout
	var used footprint
	for i := range count {
		s := shapeOf(i)
		if used.add(s); used.shares() > maxWidth*maxWidth {
			return layout{}, fmt.Errorf("%w: the first %d transactions take %d shares, and the limit is %d",
				ErrTooLarge, i+1, used.shares(), maxWidth*maxWidth)
		}
		if s.parts != nil {
			l.addWrapper(s.parts)
		} else if len(l.wrappers) > 0 {
			return layout{}, fmt.Errorf("%w: transaction %d is plain, and follows a blob transaction", ErrTxOrder, i)
		}
	}
	l.size = used.plainSize
	l.shares = l.placeBlobs(used.blobsStart())
	l.width = widthHolding(used.shares())
	l.dataRows = ceilDiv(l.shares, l.width)
	return l, nil
}

func (l *layout) addWrapper(parts *blobParts) {
	w := placedWrapper{innerSize: parts.innerSize, blobs: make([]placedBlob, len(parts.blobs))}
	for i, shape := range parts.blobs {
		w.blobs[i].blobShape = shape
		l.blobs = append(l.blobs, &w.blobs[i])
	}
	l.wrappers = append(l.wrappers, w)
}

// placeBlobs gives the blobs shares from next on, and returns where they end.
func (l *layout) placeBlobs(next int) int {
	slices.SortStableFunc(l.blobs, func(a, b *placedBlob) int { return a.namespace.compare(b.namespace) })
	for _, blob := range l.blobs {
		alignment := blob.alignment()
		blob.first = ceilDiv(next, alignment) * alignment
		next = blob.end()
	}
	for i := range l.wrappers {
		w := &l.wrappers[i]
		for _, blob := range w.blobs {
			w.indexes = appendNumber(w.indexes, blob.first)
		}
	}
	return next
}

// write puts the data rows, end to end, at the start of a zeroed buffer.
func (l layout) write(buf []byte) {
	writeCompact(buf, txNamespace, l.plain, l.size)

	wrappers, size := make([][]byte, len(l.wrappers)), 0
	for i, w := range l.wrappers {
		wrappers[i] = encodeWrapper(l.blobTxs[i].Tx, w.indexes)
		size += TxSize(w.size())
		for j, blob := range w.blobs {
			writeSparse(buf[blob.first*ShareSize:], l.blobTxs[i].Blobs[j])
		}
	}
	next := compactShares(l.size)
	writeCompact(buf[next*ShareSize:], wrapperNamespace, wrappers, size)
	next += compactShares(size)

	// A gap takes after the blob before it.
	gap := blobShape{namespace: Namespace([]byte(reservedPaddingNamespace))}
	for _, blob := range l.blobs {
		writeVersionedPadding(buf[next*ShareSize:blob.first*ShareSize], gap.namespace[:], gap.version)
		gap, next = blob.blobShape, blob.end()
	}
	writePadding(buf[l.shares*ShareSize:l.dataRows*l.width*ShareSize], tailPaddingNamespace)
}

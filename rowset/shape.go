package rowset

import (
	"errors"
	"fmt"
	"slices"
)

// maxShapeSize exceeds the size of any transaction that a square holds.
const maxShapeSize = 2 * maxShares * ShareSize

// Shape is all that decides where a transaction lies in a square: its size and,
// for a blob transaction, the size of the inner transaction and the namespace,
// size and share version of each blob. The zero value is the shape of an empty
// transaction.
type Shape struct {
	_     [0]func() // == would compare the pointers
	size  int
	parts *blobParts // nil for a plain transaction
}

type blobParts struct {
	innerSize int
	blobs     []blobShape
}

// ShapeOf returns the shape of tx in a square of this format.
func (f Format) ShapeOf(tx []byte) Shape {
	if t, ok := f.parse(tx); ok {
		return t.shape()
	}
	return Shape{size: len(tx)}
}

func (t BlobTx) shape() Shape {
	parts := &blobParts{innerSize: len(t.Tx), blobs: make([]blobShape, len(t.Blobs))}
	size := fieldSize(len(t.Tx)) + len(blobTxTrailer)
	for i, blob := range t.Blobs {
		parts.blobs[i] = blob.shape()
		size += fieldSize(parts.blobs[i].messageSize())
	}
	return Shape{size: size, parts: parts}
}

// Size returns the length of the transaction in bytes.
func (s Shape) Size() int { return s.size }

// Equal reports whether transactions of the two shapes can take each other's
// place in a square.
func (s Shape) Equal(other Shape) bool {
	if s.parts == nil || other.parts == nil {
		return s.parts == other.parts && s.size == other.size
	}
	return s.parts.innerSize == other.parts.innerSize && slices.Equal(s.parts.blobs, other.parts.blobs)
}

// AppendShapes appends the encoding of a list of shapes to b. A plain
// transaction of less than 2 MiB takes one to three bytes.
func AppendShapes(b []byte, shapes []Shape) []byte {
	for _, s := range shapes {
		if s.parts == nil {
			b = appendNumber(b, s.size+1)
			continue
		}
		b = appendNumber(appendNumber(append(b, 0), s.parts.innerSize), len(s.parts.blobs))
		for _, blob := range s.parts.blobs {
			b = append(b, blob.namespace[NamespaceSize-namespaceIDSize:]...)
			b = appendNumber(b, blob.size<<1|int(blob.version))
		}
	}
	return b
}

// ParseShapes is the inverse of [AppendShapes], for a list of at most maxCount.
// It allocates 16 bytes for each shape, and a few times the size of b for blobs.
func ParseShapes(b []byte, maxCount int) ([]Shape, error) {
	shapes := make([]Shape, 0, max(0, min(len(b), maxCount)))
	for r := (wireReader{rest: b}); len(r.rest) > 0; {
		if len(shapes) >= maxCount {
			return nil, fmt.Errorf("more than %d shapes", maxCount)
		}
		s, err := readShape(&r)
		if err != nil {
			return nil, fmt.Errorf("shape %d: %w", len(shapes), err)
		}
		shapes = append(shapes, s)
	}
	return shapes, nil
}

var errMalformedShape = errors.New("it is cut short, or has a number out of range")

func readShape(r *wireReader) (Shape, error) {
	if n := r.number(maxShapeSize); n > 0 {
		return Shape{size: n - 1}, nil
	}
	parts := &blobParts{innerSize: r.number(maxShapeSize)}
	parts.blobs = make([]blobShape, r.number(min(maxShares, len(r.rest)/(namespaceIDSize+1))))
	if len(parts.blobs) == 0 {
		return Shape{}, errMalformedShape
	}
	size := fieldSize(parts.innerSize) + len(blobTxTrailer)
	for i := range parts.blobs {
		blob := &parts.blobs[i]
		copy(blob.namespace[NamespaceSize-namespaceIDSize:], r.take(namespaceIDSize))
		n := r.number(maxShapeSize)
		blob.size, blob.version = n>>1, byte(n&1)
		if size += fieldSize(blob.messageSize()); blob.size == 0 || size > maxShapeSize {
			return Shape{}, errMalformedShape
		}
		if err := blob.namespace.Validate(); err != nil {
			return Shape{}, err
		}
	}
	return Shape{size: size, parts: parts}, nil
}

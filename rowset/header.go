package rowset

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"slices"
)

// RootSize is the size in bytes of a [Root].
const RootSize = 2*NamespaceSize + sha256.Size

// Root is the root of a namespaced Merkle tree: its least namespace, its
// greatest, and a SHA-256 digest.
type Root [RootSize]byte

// DAHeader commits to an extended square by the roots of its 2k rows and 2k
// columns. It must not change once it is shared.
type DAHeader struct {
	RowRoots, ColumnRoots []Root
}

// parts returns the least namespace, the greatest and the digest.
func (r *Root) parts() [3][]byte {
	return [3][]byte{r[:NamespaceSize], r[NamespaceSize : 2*NamespaceSize], r[2*NamespaceSize:]}
}

// ParseDAHeader is the inverse of [DAHeader.Bytes].
func ParseDAHeader(b []byte) (*DAHeader, error) {
	r := wireReader{rest: b}
	rows := r.number(math.MaxInt32)
	if err := checkRootCount(rows); err != nil {
		return nil, err
	}
	if len(r.rest) < 2*rows {
		return nil, fmt.Errorf("a DAHeader of %d bytes cannot have %d rows", len(b), rows)
	}
	h := newDAHeader(rows / 2)
	var root Root
	for _, roots := range [][]Root{h.RowRoots, h.ColumnRoots} {
		for i := range roots {
			changed := r.number(1<<len(root.parts()) - 1)
			for bit, part := range root.parts() {
				if changed>>bit&1 == 1 {
					copy(part, r.take(len(part)))
				}
			}
			roots[i] = root
		}
	}
	if !r.finished() {
		return nil, fmt.Errorf("a DAHeader of %d rows has malformed roots", rows)
	}
	return h, nil
}

func newDAHeader(width int) *DAHeader {
	n := 2 * width
	roots := make([]Root, 2*n)
	return &DAHeader{RowRoots: roots[:n:n], ColumnRoots: roots[n:]}
}

// Bytes returns the number of rows as a varint, the row roots and the column
// roots. Most roots repeat the namespaces of the one before, so each is a byte
// whose low three bits say which of its parts differ, and then those parts. The
// first is compared with zeros.
func (h *DAHeader) Bytes() []byte {
	const usualSize = 1 + sha256.Size
	b := appendNumber(make([]byte, 0, 2*len(h.RowRoots)*usualSize+8*RootSize), len(h.RowRoots))
	before := new(Root).parts()
	for _, roots := range [][]Root{h.RowRoots, h.ColumnRoots} {
		for i := range roots {
			changed, parts := len(b), roots[i].parts()
			b = append(b, 0)
			for bit, part := range parts {
				if !bytes.Equal(part, before[bit]) {
					b = append(b, part...)
					b[changed] |= 1 << bit
				}
			}
			before = parts
		}
	}
	return b
}

// Validate checks the number of roots. Only [RowSet.Rebuild] can judge their
// values.
func (h *DAHeader) Validate() error {
	if h == nil {
		return errors.New("DAHeader is missing")
	}
	if len(h.RowRoots) != len(h.ColumnRoots) {
		return fmt.Errorf("DAHeader has %d row roots but %d column roots", len(h.RowRoots), len(h.ColumnRoots))
	}
	return checkRootCount(len(h.RowRoots))
}

func checkRootCount(rows int) error {
	if rows > 2*MaxWidth {
		return fmt.Errorf("%w: DAHeader has %d rows, and the limit is %d", ErrTooLarge, rows, 2*MaxWidth)
	}
	if rows%2 != 0 || !validWidth(rows/2) {
		return fmt.Errorf("DAHeader has %d rows, which is not twice a power of two", rows)
	}
	return nil
}

// Width returns k, the width of the square before it is extended.
func (h *DAHeader) Width() int { return len(h.RowRoots) / 2 }

// DataRows is [Codec.DataRows] for a caller that has no Codec.
func (h *DAHeader) DataRows() int {
	if h.Validate() != nil {
		return 0
	}
	return h.rowsAbove(paddingRoot(h.Width()))
}

// rowsAbove returns the width less the trailing rows that have the root of padding.
func (h *DAHeader) rowsAbove(padding Root) int {
	m := h.Width()
	for m > 0 && h.RowRoots[m-1] == padding {
		m--
	}
	return m
}

// Hash returns the data root: the RFC 6962 Merkle root of the row roots followed
// by the column roots.
func (h *DAHeader) Hash() [32]byte {
	return merkleRoot(slices.Concat(h.RowRoots, h.ColumnRoots))
}

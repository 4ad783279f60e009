package rowset

import (
	"crypto/sha256"
	"errors"
	"fmt"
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

// ParseDAHeader is the inverse of [DAHeader.Bytes].
func ParseDAHeader(b []byte) (*DAHeader, error) {
	if len(b)%(2*RootSize) != 0 {
		return nil, fmt.Errorf("DAHeader of %d bytes is not a whole number of row and column roots", len(b))
	}
	n := len(b) / (2 * RootSize)
	if err := checkRootCount(n); err != nil {
		return nil, err
	}
	h := newDAHeader(n / 2)
	for i := range n {
		h.RowRoots[i] = Root(b[i*RootSize:])
		h.ColumnRoots[i] = Root(b[(n+i)*RootSize:])
	}
	return h, nil
}

func newDAHeader(width int) *DAHeader {
	n := 2 * width
	roots := make([]Root, 2*n)
	return &DAHeader{RowRoots: roots[:n:n], ColumnRoots: roots[n:]}
}

// Bytes returns the row roots and then the column roots, end to end.
func (h *DAHeader) Bytes() []byte {
	b := make([]byte, 0, (len(h.RowRoots)+len(h.ColumnRoots))*RootSize)
	for i := range h.RowRoots {
		b = append(b, h.RowRoots[i][:]...)
	}
	for i := range h.ColumnRoots {
		b = append(b, h.ColumnRoots[i][:]...)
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

// Hash returns the data root: the RFC 6962 Merkle root of the row roots followed
// by the column roots.
func (h *DAHeader) Hash() [32]byte {
	return merkleRoot(slices.Concat(h.RowRoots, h.ColumnRoots))
}

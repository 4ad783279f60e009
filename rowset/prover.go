package rowset

import (
	"fmt"
	"slices"
	"sync/atomic"
)

// Prover makes proofs about one valid square from its data rows, which it loads
// as each proof needs them. It is safe for concurrent use if its loader is.
type Prover struct {
	coder    *coder
	header   *DAHeader
	dataRows int
	roots    proofTree[digest] // the data root's tree
	load     func(index int) (Row, error)

	extended atomic.Pointer[square] // nil until Extend
}

// NewProver returns a Prover for the square that h commits to. It calls load
// only for data rows, and never changes them. A proof gives load's error, or
// [ErrBadRow] if the shares in it do not match h.
func (c *Codec) NewProver(h *DAHeader, load func(index int) (Row, error)) (*Prover, error) {
	if err := h.Validate(); err != nil {
		return nil, fmt.Errorf("new prover: %w", err)
	}
	roots := newProofTree(rootLeaves(slices.Concat(h.RowRoots, h.ColumnRoots)), joinDigests)
	return &Prover{coder: c.coder(h.Width()), header: h, dataRows: c.DataRows(h), roots: roots, load: load}, nil
}

// Extend loads every data row, computes the parity rows, and keeps both, which
// takes up to 2k² shares. Later proofs load nothing, so a server should cache
// such a Prover. The first proof by a row of the bottom half calls Extend itself.
func (p *Prover) Extend() error {
	if p.extended.Load() != nil {
		return nil
	}
	sq := p.coder.newSquare(p.dataRows)
	for i := range p.dataRows {
		var err error
		if sq.rows[i], err = p.leftHalf(i); err != nil {
			return err
		}
	}
	sq.allocate(sq.rows[sq.width:])
	if err := sq.forEachStripe(sq.encode); err != nil {
		return err
	}
	p.extended.Store(&sq)
	return nil
}

// leftHalf returns the first k shares of any row.
func (p *Prover) leftHalf(index int) ([]byte, error) {
	if index >= p.coder.width {
		if err := p.Extend(); err != nil {
			return nil, err
		}
	}
	if sq := p.extended.Load(); sq != nil {
		return sq.rows[index], nil
	}
	if index >= p.dataRows {
		return p.coder.padding.data, nil
	}
	row, err := p.load(index)
	if err != nil {
		return nil, fmt.Errorf("load row %d: %w", index, err)
	}
	if row.Index != index {
		return nil, fmt.Errorf("%w: row %d where row %d belongs", ErrBadRow, row.Index, index)
	}
	if err := p.coder.checkShape(row); err != nil {
		return nil, err
	}
	return row.Data, nil
}

// topHalf returns the first k shares of any column.
func (p *Prover) topHalf(column int) ([]byte, error) {
	width := p.coder.width
	top, right := make([]byte, 0, width*ShareSize), make([]byte, width*ShareSize)
	for i := range width {
		half, err := p.leftHalf(i)
		if err == nil && column >= width && i < p.dataRows { // padding is its own extension
			half, err = right, p.extendAxis(half, right)
		}
		if err != nil {
			return nil, err
		}
		top = append(top, half[column%width*ShareSize:][:ShareSize]...)
	}
	return top, nil
}

// extendAxis computes the second half of a row or column from the first.
func (p *Prover) extendAxis(first, second []byte) error {
	shards := slices.AppendSeq(make([][]byte, 0, 2*p.coder.width), slices.Chunk(first, ShareSize))
	return p.coder.encode(slices.AppendSeq(shards, slices.Chunk(second, ShareSize)))
}

// axisTree returns the tree and the second half of the row or column with the
// given first half, once that has matched its root.
func (p *Prover) axisTree(axis Axis, index int, first []byte) (proofTree[Root], []byte, error) {
	second := make([]byte, len(first))
	if err := p.extendAxis(first, second); err != nil {
		return nil, nil, err
	}
	tree := newProofTree(append(shareLeaves(first, index < p.coder.width), shareLeaves(second, false)...), joinAxisNodes)
	switch {
	case axis == ByRow && tree.root() != p.header.RowRoots[index]:
		return nil, nil, errWrongRoot(index)
	case axis == ByColumn && tree.root() != p.header.ColumnRoots[index]:
		return nil, nil, fmt.Errorf("%w: column %d of the loaded rows does not match its root", ErrBadRow, index)
	}
	return tree, second, nil
}

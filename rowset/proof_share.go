package rowset

import (
	"bytes"
	"crypto/sha256"
	"fmt"
)

// MaxShareProofSize is the size in bytes of a share's proof at [MaxWidth].
const MaxShareProofSize = 3 + ShareSize + 10*RootSize + 11*sha256.Size

// Axis chooses the root by which a share is proved.
type Axis uint8

const (
	// ByRow needs only the share's row if that is in the top half, and otherwise
	// the extended square.
	ByRow Axis = iota
	// ByColumn needs every data row, but keeps nothing.
	ByColumn
)

// place returns the index of a cell's row or column, and its position there.
func (a Axis) place(row, column int) (index, position int) {
	if a == ByColumn {
		return column, row
	}
	return row, column
}

// rootIndex returns the position of a row's or column's root in the DAHeader.
func (a Axis) rootIndex(index, width int) int { return int(a)*2*width + index }

func checkCell(row, column, width int) error {
	if min(row, column) < 0 || max(row, column) >= 2*width {
		return fmt.Errorf("row %d and column %d are outside an extended square of width %d", row, column, 2*width)
	}
	return nil
}

// ProveShare returns the share at a row and column of the extended square with
// its proof, for [VerifyShare].
func (p *Prover) ProveShare(row, column int, axis Axis) ([]byte, error) {
	width := p.coder.width
	if err := checkCell(row, column, width); err != nil {
		return nil, err
	}
	firstHalf := p.leftHalf
	if axis == ByColumn {
		firstHalf = p.topHalf
	} else if axis != ByRow {
		return nil, fmt.Errorf("axis %d is neither rows nor columns", axis)
	}
	index, position := axis.place(row, column)
	half, err := firstHalf(index)
	if err != nil {
		return nil, err
	}
	tree, second, err := p.axisTree(axis, index, half)
	if err != nil {
		return nil, err
	}
	if position >= width {
		half = second
	}

	w := p.newProof(shareProof)
	w.number(int(axis))
	w.out = append(w.out, half[position%width*ShareSize:][:ShareSize]...)
	w.axisRange(tree, position, position+1)
	w.rootRange(axis.rootIndex(index, width), axis.rootIndex(index, width)+1)
	return w.out, nil
}

// VerifyShare returns the share that proof shows at a row and column of the
// extended square with the data root, or [ErrBadProof]. It needs no DAHeader.
func VerifyShare(dataRoot [32]byte, row, column int, proof []byte) ([]byte, error) {
	var share []byte
	err := verify(dataRoot, shareProof, proof, func(r *proofReader) error {
		if err := checkCell(row, column, r.width); err != nil {
			return err
		}
		axis := Axis(r.number(int(ByColumn)))
		if share = r.take(ShareSize); r.failed {
			return errMalformedProof
		}
		index, position := axis.place(row, column)
		root := r.axisRange(position, shareLeaves(share, max(row, column) < r.width))
		return r.rootRange(axis.rootIndex(index, r.width), []Root{root})
	})
	if err != nil {
		return nil, err
	}
	return bytes.Clone(share), nil
}

package rowset

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math/bits"
)

// A proof begins with its kind and the logarithm of the width. docs/blobs.md
// describes the rest.
const (
	shareProof = iota + 1
	txProof
	namespaceProof
)

// proofWriter makes one proof, and keeps the rows and trees that it needs for it.
type proofWriter struct {
	*Prover
	out   []byte
	rows  [][]byte // of Q0
	trees map[int]proofTree[Root]
}

func (p *Prover) newProof(kind byte) *proofWriter {
	width := p.header.Width()
	return &proofWriter{
		Prover: p,
		out:    []byte{kind, byte(bits.TrailingZeros(uint(width)))},
		rows:   make([][]byte, width),
		trees:  make(map[int]proofTree[Root]),
	}
}

func (w *proofWriter) number(n int) { w.out = appendNumber(w.out, n) }

// row returns the left half of a row in the top half.
func (w *proofWriter) row(index int) (data []byte, err error) {
	if w.rows[index] == nil {
		w.rows[index], err = w.leftHalf(index)
	}
	return w.rows[index], err
}

// share returns a share of Q0 by its index, counted row by row.
func (w *proofWriter) share(index int) ([]byte, error) {
	width := len(w.rows)
	if index >= width*width {
		return nil, fmt.Errorf("%w: a sequence runs past the last share", ErrBadSquare)
	}
	row, err := w.row(index / width)
	if err != nil {
		return nil, err
	}
	return row[index%width*ShareSize:][:ShareSize], nil
}

func (w *proofWriter) rowTree(index int) (proofTree[Root], error) {
	if w.trees[index] == nil {
		left, err := w.row(index)
		if err != nil {
			return nil, err
		}
		if w.trees[index], _, err = w.axisTree(ByRow, index, left); err != nil {
			return nil, err
		}
	}
	return w.trees[index], nil
}

// axisRange writes the nodes that lead from some leaves of an axis to its root.
func (w *proofWriter) axisRange(tree proofTree[Root], from, to int) {
	for _, node := range tree.beside(from, to) {
		w.out = append(w.out, node[:]...)
	}
}

// rootRange writes the nodes that lead from some roots to the data root.
func (w *proofWriter) rootRange(from, to int) {
	for _, node := range w.roots.beside(from, to) {
		w.out = append(w.out, node[:]...)
	}
}

// span writes count consecutive shares of Q0, and their way to the data root.
func (w *proofWriter) span(first, count int) error {
	w.number(first)
	w.number(count)
	for i := first; i < first+count; i++ {
		share, err := w.share(i)
		if err != nil {
			return err
		}
		w.out = append(w.out, share...)
	}
	width := len(w.rows)
	firstRow, endRow := first/width, ceilDiv(first+count, width)
	for row := firstRow; row < endRow; row++ {
		tree, err := w.rowTree(row)
		if err != nil {
			return err
		}
		w.axisRange(tree, max(first-row*width, 0), min(first+count-row*width, width))
	}
	w.rootRange(firstRow, endRow)
	return nil
}

// proofReader checks one proof. The width that the proof claims is proved along
// with the rest, since it sets the depth of the data root's tree, and leaves hash
// differently from inner nodes.
type proofReader struct {
	wireReader
	dataRoot digest
	width    int
}

var errMalformedProof = errors.New("it is cut short, too long, or has a number out of range")

// verify runs check on a proof of the given kind, which must consume it.
func verify(dataRoot digest, kind int, proof []byte, check func(r *proofReader) error) error {
	r := &proofReader{wireReader: wireReader{rest: proof}, dataRoot: dataRoot}
	if r.number(namespaceProof) != kind {
		return fmt.Errorf("%w: it is not of the kind that was asked for", ErrBadProof)
	}
	r.width = 1 << r.number(bits.TrailingZeros(MaxWidth))
	err := check(r)
	if r.failed || err == nil && !r.finished() {
		err = errMalformedProof
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrBadProof, err)
	}
	return nil
}

func (r *proofReader) node() (node Root) {
	copy(node[:], r.take(RootSize))
	return node
}

// axisRange returns the root of an axis, given its leaves from an index on.
func (r *proofReader) axisRange(from int, leaves []Root) Root {
	return foldRange(2*r.width, from, leaves, func(bool) Root { return r.node() }, joinAxisNodes)
}

// rootRange checks that roots are those of the DAHeader from an index on.
func (r *proofReader) rootRange(from int, roots []Root) error {
	beside := func(bool) (d digest) {
		copy(d[:], r.take(sha256.Size))
		return d
	}
	if foldRange(4*r.width, from, rootLeaves(roots), beside, joinDigests) != r.dataRoot {
		return errors.New("it does not lead to the data root")
	}
	return nil
}

// span returns one or more proved shares of Q0, and the index of the first.
func (r *proofReader) span() (first int, run shareRun, err error) {
	first = r.number(r.width*r.width - 1)
	shares := r.take(r.number(r.width*r.width-first) * ShareSize)
	if len(shares) == 0 {
		return 0, nil, errMalformedProof
	}
	var roots []Root
	for rest, column := shares, first%r.width; len(rest) > 0; column = 0 {
		size := min(len(rest), (r.width-column)*ShareSize)
		roots = append(roots, r.axisRange(column, shareLeaves(rest[:size], true)))
		rest = rest[size:]
	}
	return first, shareRun{shares}, r.rootRange(first/r.width, roots)
}

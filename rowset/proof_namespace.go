package rowset

import (
	"errors"
	"fmt"
	"slices"
)

// A namespace's proof covers consecutive rows of Q0: every row whose range holds
// the namespace, and enough others to show that no earlier or later row can.
// Each row is shown in one of these ways.
const (
	rowOutside = iota // its root, whose range leaves the namespace out
	rowShares         // all its shares of the namespace
	rowAbsence        // the first leaf after the place where they would be
)

// ProveNamespace returns all the shares of a namespace with their proof, or the
// proof that there are none, for [VerifyNamespace]. It loads only the rows whose
// range holds the namespace.
func (p *Prover) ProveNamespace(ns Namespace) ([]byte, error) {
	if err := ns.Validate(); err != nil {
		return nil, err
	}
	roots := p.header.RowRoots[:p.coder.width]
	first := 0
	for first+1 < len(roots) && ns.beginsAfter(roots[first+1]) {
		first++
	}
	last := first
	for last+1 < len(roots) && !ns.endsBefore(roots[last]) {
		last++
	}

	w := p.newProof(namespaceProof)
	w.number(first)
	w.number(last - first + 1)
	for row := first; row <= last; row++ {
		if err := w.namespaceRow(ns, row); err != nil {
			return nil, err
		}
	}
	w.rootRange(first, last+1)
	return w.out, nil
}

// beginsAfter reports whether a row begins with a lesser namespace, so that no
// earlier row has ns.
func (ns Namespace) beginsAfter(row Root) bool { return ns.compare(Namespace(row.minNamespace())) > 0 }

// endsBefore reports whether a row ends with a greater namespace, so that no
// later row has ns.
func (ns Namespace) endsBefore(row Root) bool { return ns.compare(Namespace(row.maxNamespace())) < 0 }

func (w *proofWriter) namespaceRow(ns Namespace, row int) error {
	if root := w.header.RowRoots[row]; ns.locate(root) != 0 {
		w.number(rowOutside)
		w.out = append(w.out, root[:]...)
		return nil
	}
	tree, err := w.rowTree(row)
	if err != nil {
		return err
	}
	// The parity leaves, which are greater than any blob's, end both loops.
	from := 0
	for ns.locate(tree.leaf(from)) > 0 {
		from++
	}
	to := from
	for ns.locate(tree.leaf(to)) == 0 {
		to++
	}
	if from == to {
		leaf := tree.leaf(from)
		w.number(rowAbsence)
		w.number(from)
		w.out = append(w.out, leaf[:]...)
		w.axisRange(tree, from, from+1)
		return nil
	}
	w.number(rowShares)
	w.number(from)
	w.number(to - from)
	w.out = append(w.out, w.rows[row][from*ShareSize:to*ShareSize]...)
	w.axisRange(tree, from, to)
	return nil
}

// VerifyNamespace returns, in order, all the blobs that the valid square with
// the data root has in a namespace, or [ErrBadProof]. No blobs and no error mean
// that the namespace is proved absent.
func VerifyNamespace(dataRoot [32]byte, ns Namespace, proof []byte) (blobs []Blob, err error) {
	if err := ns.Validate(); err != nil {
		return nil, err
	}
	err = verify(dataRoot, namespaceProof, proof, func(r *proofReader) error {
		shares, err := r.namespace(ns)
		if err == nil && len(shares) > 0 {
			blobs, err = shares.readBlobs()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return blobs, nil
}

// namespace returns all the shares of ns, each a piece of its own.
func (r *proofReader) namespace(ns Namespace) (shares shareRun, err error) {
	first := r.number(r.width - 1)
	roots := make([]Root, r.number(r.width-first))
	if len(roots) == 0 {
		return nil, errors.New("it shows no rows")
	}
	for i := range roots {
		var row []byte
		if roots[i], row, err = r.namespaceRow(ns); err != nil {
			return nil, fmt.Errorf("row %d: %w", first+i, err)
		}
		shares = slices.AppendSeq(shares, slices.Chunk(row, ShareSize))
	}
	if first > 0 && !ns.beginsAfter(roots[0]) || first+len(roots) < r.width && !ns.endsBefore(roots[len(roots)-1]) {
		return nil, errors.New("it leaves out rows that may have the namespace")
	}
	return shares, r.rootRange(first, roots)
}

// namespaceRow returns the root of a row in which shares are all that have ns.
func (r *proofReader) namespaceRow(ns Namespace) (root Root, shares []byte, err error) {
	way := r.number(rowAbsence)
	if way == rowOutside {
		if root = r.node(); ns.locate(root) == 0 {
			return Root{}, nil, errors.New("its range holds the namespace, and nothing of it is shown")
		}
		return root, nil, nil
	}

	from := r.number(r.width - 1)
	var leaves []Root
	var complete bool
	if way == rowAbsence {
		leaves = []Root{r.node()}
		complete = ns.locate(leaves[0]) < 0
	} else {
		shares = r.take(r.number(r.width-from) * ShareSize)
		leaves = shareLeaves(shares, true)
		complete = len(leaves) > 0 && !slices.ContainsFunc(leaves, func(leaf Root) bool { return ns.locate(leaf) != 0 })
	}
	root = foldRange(2*r.width, from, leaves, func(onLeft bool) Root {
		node := r.node()
		complete = complete && (onLeft && ns.locate(node) > 0 || !onLeft && ns.locate(node) < 0)
		return node
	}, joinAxisNodes)
	if !complete {
		return Root{}, nil, errors.New("what is shown is not exactly its shares of the namespace")
	}
	return root, shares, nil
}

// readBlobs returns the blobs in a run of nothing but blobs and padding.
func (r shareRun) readBlobs() (blobs []Blob, err error) {
	for next := 0; next < r.len(); {
		if shape, err := sparseShape(r.at(next)); err == nil && shape.size == 0 {
			next++
			continue
		}
		shape, err := r.blobShapeAt(next)
		if err != nil {
			return nil, fmt.Errorf("blob %d: %w", len(blobs), err)
		}
		blobs = append(blobs, r.readSparse(next, shape))
		next += shape.shares()
	}
	return blobs, nil
}

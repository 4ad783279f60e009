package rowset

import (
	"fmt"
	"iter"
	"slices"
)

// Sketch is the layout of a square whose transactions are known only by their
// shapes. It lets a node make rows from the transactions that it holds. The
// shapes need no trust: false ones give rows that [RowSet.AddRow] refuses.
//
// A Sketch is safe for concurrent use.
type Sketch struct {
	format Format
	shapes []Shape
	layout layout

	// offsets has, for each transaction, where its bytes begin in its compact
	// sequence. For a blob transaction those are the inner one's.
	offsets []int32
}

// NewSketch lays out shapes, which must not change afterwards. It gives
// [ErrTooLarge] if they need a square wider than maxWidth, or [ErrTxOrder].
func (f Format) NewSketch(shapes []Shape, maxWidth int) (*Sketch, error) {
	if i := slices.IndexFunc(shapes, func(s Shape) bool { return s.parts != nil }); i >= 0 && f != Blobs {
		return nil, fmt.Errorf("shape %d has blobs, and the square's format has none", i)
	}
	if maxWidth < 1 {
		return nil, fmt.Errorf("%w: the limit of its width is %d", ErrTooLarge, maxWidth)
	}
	l, err := arrange(len(shapes), widthWithin(maxWidth), func(i int) Shape { return shapes[i] })
	if err != nil {
		return nil, err
	}
	s := &Sketch{format: f, shapes: shapes, layout: l, offsets: make([]int32, 0, len(shapes))}
	end := 0
	for _, shape := range shapes[:s.plainCount()] {
		end += TxSize(shape.size)
		s.offsets = append(s.offsets, int32(end-shape.size))
	}
	end = 0
	for _, w := range l.wrappers {
		end += TxSize(w.size())
		s.offsets = append(s.offsets, int32(end-w.size()+fieldSize(w.innerSize)-w.innerSize))
	}
	return s, nil
}

func (s *Sketch) plainCount() int { return len(s.shapes) - len(s.layout.wrappers) }

// Width returns k, the width of the square.
func (s *Sketch) Width() int { return s.layout.width }

// DataRows returns m, the number of rows that hold more than tail padding.
func (s *Sketch) DataRows() int { return s.layout.dataRows }

// RowsOf returns, in rising order, the data rows that cannot be made without
// transaction i. Lengths and other framing follow from the shapes, so an empty
// transaction touches no row.
func (s *Sketch) RowsOf(i int) []int {
	rows := slices.Collect(s.touched(i))
	slices.Sort(rows)
	return slices.Compact(rows)
}

// touched yields the rows of transaction i in any order, some more than once.
func (s *Sketch) touched(i int) iter.Seq[int] {
	return func(yield func(int) bool) {
		shares := func(first, last int) bool {
			for row := first / s.layout.width; row <= last/s.layout.width; row++ {
				if !yield(row) {
					return false
				}
			}
			return true
		}
		sequence, size, blobs := 0, s.shapes[i].size, []placedBlob(nil)
		if i >= s.plainCount() {
			w := s.layout.wrappers[i-s.plainCount()]
			sequence, size, blobs = compactShares(s.layout.size), w.innerSize, w.blobs
		}
		offset := int(s.offsets[i])
		if size > 0 && !shares(sequence+compactShareOf(offset), sequence+compactShareOf(offset+size-1)) {
			return
		}
		for _, blob := range blobs {
			if !shares(blob.first, blob.end()-1) {
				return
			}
		}
	}
}

// Rows returns, in order, the data rows that only known transactions touch.
// txs[i] is known if it has shape i. So nil stands for an unknown one, unless
// the shape is empty, and a short list leaves the rest unknown. The rows share
// no memory with txs.
func (s *Sketch) Rows(txs [][]byte) []Row {
	l := s.layout
	known, spoiled := make([]bool, len(s.shapes)), make([]bool, l.dataRows)
	for i, shape := range s.shapes {
		if known[i] = i < len(txs) && s.format.ShapeOf(txs[i]).Equal(shape); !known[i] {
			for row := range s.touched(i) {
				spoiled[row] = true
			}
		}
	}
	if !slices.Contains(spoiled, false) {
		return nil
	}

	// Any bytes of the right length can stand in for an unknown transaction, as
	// its rows are dropped. The buffer is long enough to lend them.
	rowSize := l.width * ShareSize
	buf := make([]byte, l.dataRows*rowSize)
	l.plain, l.blobTxs = make([][]byte, s.plainCount()), make([]BlobTx, len(l.wrappers))
	for i, shape := range s.shapes {
		switch {
		case shape.parts == nil && known[i]:
			l.plain[i] = txs[i]
		case shape.parts == nil:
			l.plain[i] = buf[:shape.size]
		case known[i]:
			l.blobTxs[i-len(l.plain)], _ = ParseBlobTx(txs[i])
		default:
			l.blobTxs[i-len(l.plain)] = shape.parts.standIn(buf)
		}
	}
	l.write(buf)

	var rows []Row
	for i := range l.dataRows {
		if !spoiled[i] {
			rows = append(rows, Row{Index: i, Data: buf[i*rowSize:][:rowSize:rowSize]})
		}
	}
	return rows
}

// standIn returns a transaction of this shape whose bytes all come from filler.
func (p *blobParts) standIn(filler []byte) BlobTx {
	t := BlobTx{Tx: filler[:p.innerSize], Blobs: make([]Blob, len(p.blobs))}
	for i, blob := range p.blobs {
		t.Blobs[i] = Blob{Namespace: blob.namespace, Data: filler[:blob.size], Signer: filler[:blob.signerSize()]}
	}
	return t
}

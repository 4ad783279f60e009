package hint

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// Draft is a block's transactions as far as they are known.
type Draft struct {
	format rowset.Format
	rows   *rowset.RowSet
	sketch *rowset.Sketch
	shapes []rowset.Shape
	salt   salt

	places  map[shortID]int32 // of the first transaction with each ID
	txs     [][]byte          // nil where unknown, and for an empty one
	unknown int
	tried   chain.Bits // rows that have been laid out, rightly or not
}

// Layout is what has come of a draft.
type Layout struct {
	Rows   chain.Bits // data rows that are verified
	Misled bool       // most of the rows that were laid out are wrong
	// Gaps are the unknown transactions that cost less than the rows that they
	// lie in, and Completed the rows that they would complete.
	Gaps      []Gap
	Completed chain.Bits
}

// Fetched is what a peer gave as one of a block's transactions.
type Fetched struct {
	Index int
	Tx    []byte
}

// NewDraft fails for a hint that cannot be of the square that rows collects.
func NewDraft(format rowset.Format, h *protocols.Hint, rows *rowset.RowSet) (*Draft, error) {
	count, width := len(h.IDs)/protocols.HintIDSize, rows.Header().Width()
	shapes, err := rowset.ParseShapes(h.Shapes, count)
	if err != nil {
		return nil, err
	}
	if len(shapes) != count {
		return nil, fmt.Errorf("%d shapes for %d transactions", len(shapes), count)
	}
	sketch, err := format.NewSketch(shapes, width)
	if err != nil {
		return nil, err
	}
	if sketch.Width() != width || sketch.DataRows() != rows.Needed() {
		return nil, errors.New("its transactions make a square of another size")
	}

	d := &Draft{
		format: format, rows: rows, sketch: sketch, shapes: shapes, salt: newSalt(h.Root),
		places: make(map[shortID]int32, count), txs: make([][]byte, count), tried: chain.NewBits(2 * width),
	}
	for i, shape := range slices.Backward(shapes) {
		if shape.Size() > 0 {
			d.places[readID(h.IDs[i*protocols.HintIDSize:])] = int32(i)
			d.unknown++
		}
	}
	return d, nil
}

// IsComplete reports whether every transaction is known.
func (d *Draft) IsComplete() bool { return d.unknown == 0 }

// Match takes a transaction if the hint names it. It keeps tx.
func (d *Draft) Match(hash *chain.Hash, tx []byte) {
	if i, ok := d.places[d.salt.id(hash)]; ok {
		d.Put(Fetched{int(i), tx})
	}
}

// Put takes a transaction that is unknown and has the right shape.
func (d *Draft) Put(f Fetched) {
	if d.isUnknown(f.Index) && d.format.ShapeOf(f.Tx).Equal(d.shapes[f.Index]) {
		d.txs[f.Index] = f.Tx
		d.unknown--
	}
}

func (d *Draft) isUnknown(i int) bool { return d.txs[i] == nil && d.shapes[i].Size() > 0 }

// LayOut adds the rows that can now be made to the row set.
func (d *Draft) LayOut() Layout {
	rows := slices.DeleteFunc(d.sketch.Rows(d.txs), func(r rowset.Row) bool { return d.tried.Has(r.Index) })
	for _, r := range rows {
		d.tried.Set(r.Index)
	}
	_, _ = d.rows.AddRows(rows) // it keeps the right ones, which is all that counts

	l := Layout{Rows: chain.NewBits(d.tried.Len())}
	for i := range d.rows.Needed() {
		if _, ok := d.rows.Row(i); ok {
			l.Rows.Set(i)
		}
	}
	l.Misled = 2*d.tried.Minus(l.Rows).Count() > d.tried.Count()
	if !l.Misled && !d.rows.Ready() {
		l.Gaps, l.Completed = d.gaps(l.Rows)
	}
	return l
}

package rowset

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
)

// stripeSize is how much of every row goes into one call that codes columns.
// The code treats each 64 bytes alone, so one call covers several columns, and
// this many keep its working set in cache.
const stripeSize = 4 * ShareSize

// square is the working state of one encoding or rebuild. Both lists have 2k
// entries, nil where unknown. Entries that were known at the start are shared,
// and are never written to.
type square struct {
	*coder
	dataRows int
	rows     [][]byte   // left halves
	leaves   [][]digest // of whole extended rows
}

// newSquare returns a square in which only the padding rows are known.
func (c *coder) newSquare(dataRows int) square {
	sq := square{coder: c, dataRows: dataRows, rows: make([][]byte, 2*c.width), leaves: make([][]digest, 2*c.width)}
	for i := dataRows; i < c.width; i++ {
		sq.rows[i], sq.leaves[i] = c.padding.data, c.padding.leaves
	}
	return sq
}

// allocate backs rows with one zeroed buffer, which it returns.
func (sq square) allocate(rows [][]byte) []byte {
	size := sq.rowSize()
	buf := make([]byte, len(rows)*size)
	for i := range rows {
		rows[i] = buf[i*size:][:size:size]
	}
	return buf
}

// rebuild completes the square and returns its transactions if, and only if,
// encoding them gives the header. The verdict is thus a property of the header,
// whichever rows were known.
func (sq square) rebuild(format Format, header *DAHeader) ([][]byte, error) {
	// Refuse a square that is far too wide before paying for its width.
	if sq.dataRows < format.minDataRows(sq.width) {
		return nil, fmt.Errorf("%w: %d data rows of width %d fit a narrower square", ErrBadSquare, sq.dataRows, sq.width)
	}
	if err := sq.recoverData(); err != nil {
		return nil, err
	}

	var txs [][]byte
	got := newDAHeader(sq.width)
	copy(got.RowRoots, header.RowRoots) // rows hashed before have matched already
	err := sq.extend(got, func(scratch func() []byte) (err error) {
		txs, err = format.readExact(sq.rows[:sq.dataRows], sq.width, scratch)
		return err
	})
	if err == nil {
		err = compareRoots(got, header)
	}
	if err != nil {
		return nil, err
	}
	return txs, nil
}

func compareRoots(got, want *DAHeader) error {
	for i := range got.RowRoots {
		if got.RowRoots[i] != want.RowRoots[i] {
			return fmt.Errorf("%w: rebuilt row %d does not match its root", ErrBadSquare, i)
		}
	}
	for i := range got.ColumnRoots {
		if got.ColumnRoots[i] != want.ColumnRoots[i] {
			return fmt.Errorf("%w: rebuilt column %d does not match its root", ErrBadSquare, i)
		}
	}
	return nil
}

// recoverData decodes the data rows that are missing.
func (sq square) recoverData() error {
	lost := make([]bool, len(sq.rows))
	for i, row := range sq.rows {
		lost[i] = row == nil
	}
	if !slices.Contains(lost[:sq.dataRows], true) {
		return nil
	}
	code, err := sq.code()
	if err != nil {
		return err
	}
	decode, err := code.Decoder(lost)
	if err != nil {
		return err
	}
	err = sq.forEach(sq.dataRows, func(_ *worker, i int) error {
		if lost[i] {
			sq.rows[i] = make([]byte, sq.rowSize()) // fresh pages are worth all cores
		}
		return nil
	})
	if err != nil {
		return err
	}
	return sq.forEachStripe(decode)
}

func (sq square) forEachStripe(code func(shards [][]byte) error) error {
	size := min(stripeSize, sq.rowSize())
	return sq.forEach(sq.rowSize()/size, func(w *worker, stripe int) error {
		for i, row := range sq.rows {
			w.shards[i] = nil
			if row != nil {
				w.shards[i] = row[stripe*size:][:size:size]
			}
		}
		return code(w.shards)
	})
}

// extend computes Q2 from Q0, and puts in h the roots of all columns and of the
// rows that have not been hashed before. Rows of Q2 that were known must come out
// the same. Q1 and Q3 exist one row at a time, in a worker's scratch.
//
// If there is a check, it runs while the data rows are hashed, and has Q2's
// buffer, zeroed, for scratch.
func (sq square) extend(h *DAHeader, check func(scratch func() []byte) error) error {
	for i := sq.dataRows; i < sq.width; i++ {
		h.RowRoots[i] = sq.padding.root
	}
	known := slices.Clone(sq.rows[sq.width:])
	q2 := sync.OnceValue(func() []byte { return sq.allocate(sq.rows[sq.width:]) })
	err := sq.forEach(2+sq.dataRows, func(w *worker, job int) error {
		switch {
		case job == 0 && check != nil:
			return check(q2)
		case job == 1:
			q2() // on another core, while the check reads
		case job > 1:
			return sq.fillRowRoot(w, h, job-2)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := sq.forEachStripe(sq.encode); err != nil {
		return err
	}
	err = sq.forEach(sq.width, func(w *worker, i int) error {
		if known[i] != nil && !bytes.Equal(known[i], sq.rows[sq.width+i]) {
			return fmt.Errorf("%w: row %d is not the extension of the data rows", ErrBadSquare, sq.width+i)
		}
		return sq.fillRowRoot(w, h, sq.width+i)
	})
	if err != nil {
		return err
	}
	batch := min(columnBatch, 2*sq.width)
	return sq.forEach(2*sq.width/batch, func(w *worker, i int) error {
		w.hashColumns(h.ColumnRoots[i*batch:][:batch], i*batch, sq)
		return nil
	})
}

func (sq square) fillRowRoot(w *worker, h *DAHeader, i int) (err error) {
	if sq.leaves[i] == nil {
		sq.leaves[i] = make([]digest, 2*sq.width)
		h.RowRoots[i], err = sq.rowRoot(w, i, sq.rows[i], sq.leaves[i])
	}
	return err
}

package rowset

import (
	"bytes"
	"fmt"
	"slices"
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

	// Q2 is always computed afresh. Until then its buffer is free for scratch.
	received := slices.Clone(sq.rows[sq.width:])
	txs, err := format.readExact(sq.rows[:sq.dataRows], sq.width, sq.allocate(sq.rows[sq.width:]))
	if err != nil {
		return nil, err
	}
	if err := sq.extendColumns(); err != nil {
		return nil, err
	}
	for i, row := range received {
		if row != nil && !bytes.Equal(row, sq.rows[sq.width+i]) {
			return nil, fmt.Errorf("%w: row %d is not the extension of the data rows", ErrBadSquare, sq.width+i)
		}
	}
	if err := sq.checkRoots(header); err != nil {
		return nil, err
	}
	return txs, nil
}

// recoverData decodes the data rows that are missing.
func (sq square) recoverData() error {
	var missing []int
	for i, row := range sq.rows[:sq.dataRows] {
		if row == nil {
			missing = append(missing, i)
		}
	}
	if len(missing) == 0 {
		return nil
	}
	recovered := make([][]byte, len(missing))
	sq.allocate(recovered)
	for n, i := range missing {
		sq.rows[i] = recovered[n]
	}
	return sq.forEachStripe(func(shards [][]byte) error {
		for _, i := range missing {
			shards[i] = shards[i][:0]
		}
		return sq.decode(shards)
	})
}

// extendColumns computes Q2 from Q0.
func (sq square) extendColumns() error { return sq.forEachStripe(sq.encode) }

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

// fillRoots computes the roots of all columns, and of the rows that have not
// been hashed before. Q1 and Q3 exist one row at a time, in a worker's scratch.
func (sq square) fillRoots(h *DAHeader) error {
	for i := sq.dataRows; i < sq.width; i++ {
		h.RowRoots[i] = sq.padding.root
	}
	err := sq.forEach(len(sq.rows), func(w *worker, i int) (err error) {
		if sq.leaves[i] == nil {
			sq.leaves[i] = make([]digest, 2*sq.width)
			h.RowRoots[i], err = sq.rowRoot(w, i, sq.rows[i], sq.leaves[i])
		}
		return err
	})
	if err != nil {
		return err
	}
	return sq.forEach(len(sq.rows), func(w *worker, i int) error {
		h.ColumnRoots[i] = w.hashColumn(i, sq.rows, sq.leaves)
		return nil
	})
}

func (sq square) checkRoots(want *DAHeader) error {
	got := newDAHeader(sq.width)
	copy(got.RowRoots, want.RowRoots) // rows hashed before have matched already
	if err := sq.fillRoots(got); err != nil {
		return err
	}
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

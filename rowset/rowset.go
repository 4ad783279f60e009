package rowset

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
)

// Row is the left half of one row of an extended square.
type Row struct {
	Index int    // in [0, 2k); parity rows begin at k
	Data  []byte // k shares
}

// RowSet collects the rows of one square, checks each against the header, and
// rebuilds the square once it has enough. It is safe for concurrent use, and
// no call but Rebuild waits for another's hashing.
type RowSet struct {
	coder  *coder
	format Format
	header *DAHeader
	needed int

	mu       sync.Mutex
	rows     [][]byte   // verified rows, padding included; their bytes never change
	leaves   [][]digest // of those rows; nil once Rebuild has taken them
	added    int        // rows accepted by AddRow
	complete bool       // the square is valid, and rows has all of it

	rebuild sync.Once
	txs     [][]byte
	verdict error
}

// Header returns the header that the set's rows are checked against.
func (s *RowSet) Header() *DAHeader { return s.header }

// Needed returns m, the number of data rows. Any m rows that are not padding
// rebuild the square.
func (s *RowSet) Needed() int { return s.needed }

// Ready reports whether the set holds enough rows for Rebuild.
func (s *RowSet) Ready() bool { return s.missing() == 0 }

func (s *RowSet) missing() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.complete {
		return 0
	}
	return max(0, s.needed-s.added)
}

// AddRow checks r against the root at its index and keeps a copy. It reports
// false for a row that the set already has, as it has all padding rows. A wrong
// row gives [ErrBadRow], whether or not its slot is taken, and changes nothing.
func (s *RowSet) AddRow(r Row) (added bool, err error) {
	w := s.coder.takeWorker()
	defer s.coder.releaseWorker(w)
	return s.add(w, r)
}

// AddRows is [RowSet.AddRow] for many rows, on all cores. It keeps every right
// row, and returns how many were new, and the error of the first wrong one.
func (s *RowSet) AddRows(rows []Row) (added int, err error) {
	var count atomic.Int64
	errs := make([]error, len(rows))
	err = s.coder.forEach(len(rows), func(w *worker, i int) error {
		var isNew bool
		if isNew, errs[i] = s.add(w, rows[i]); isNew {
			count.Add(1)
		}
		return nil
	})
	return int(count.Load()), cmp.Or(err, cmp.Or(errs...))
}

func (s *RowSet) add(w *worker, r Row) (added bool, err error) {
	if err := s.coder.checkShape(r); err != nil {
		return false, err
	}
	if held := s.held(r.Index); held != nil {
		if !bytes.Equal(held, r.Data) {
			return false, errWrongRoot(r.Index)
		}
		return false, nil
	}

	if err := s.coder.checkRoot(w, s.header, r); err != nil {
		return false, err
	}
	return s.keep(r.Index, slices.Clip(bytes.Clone(r.Data)), slices.Clone(w.leaves)), nil
}

func (c *coder) checkShape(r Row) error {
	if r.Index < 0 || r.Index >= 2*c.width {
		return fmt.Errorf("%w: index %d in a square of %d rows", ErrBadRow, r.Index, 2*c.width)
	}
	if len(r.Data) != c.rowSize() {
		return fmt.Errorf("%w: row %d has %d bytes, not %d", ErrBadRow, r.Index, len(r.Data), c.rowSize())
	}
	return nil
}

// checkRoot compares a row with its root, and puts its leaves in w.leaves.
func (c *coder) checkRoot(w *worker, h *DAHeader, r Row) error {
	root, err := c.rowRoot(w, r.Index, r.Data, w.leaves)
	if err == nil && root != h.RowRoots[r.Index] {
		err = errWrongRoot(r.Index)
	}
	return err
}

func errWrongRoot(index int) error {
	return fmt.Errorf("%w: row %d does not match its root", ErrBadRow, index)
}

func (s *RowSet) held(index int) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rows[index]
}

// keep stores a verified row, unless its slot was filled while it was hashed.
func (s *RowSet) keep(index int, data []byte, leaves []digest) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.rows[index] != nil {
		return false
	}
	s.rows[index] = data
	s.added++
	if s.leaves != nil {
		s.leaves[index] = leaves
	}
	return true
}

// Row returns a row that AddRow accepted or, once the square is known to be
// valid, any row that is not padding. Its data must not be changed.
func (s *RowSet) Row(index int) (Row, bool) {
	isPadding := index >= s.needed && index < s.coder.width
	if index < 0 || index >= len(s.header.RowRoots) || isPadding {
		return Row{}, false
	}
	data := s.held(index)
	if data == nil {
		return Row{}, false
	}
	return Row{Index: index, Data: data}, true
}

// DataRows returns the m data rows, or nil until the square is known to be
// valid. Their data must not be changed.
func (s *RowSet) DataRows() []Row {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.complete {
		return nil
	}
	rows := make([]Row, s.needed)
	for i := range rows {
		rows[i] = Row{Index: i, Data: s.rows[i]}
	}
	return rows
}

// Rebuild recovers the missing rows, checks the layout and every row and column
// root, and returns the transactions, which must not be changed.
//
// Before the set is ready it gives [ErrTooFewRows]. After that the outcome is
// computed once, and is the same from every sufficient set of rows. After
// [ErrBadSquare] the set has only the rows that AddRow accepted.
func (s *RowSet) Rebuild() (txs [][]byte, err error) {
	if missing := s.missing(); missing > 0 {
		return nil, fmt.Errorf("%w: %d of %d", ErrTooFewRows, s.needed-missing, s.needed)
	}
	s.rebuild.Do(func() { s.txs, s.verdict = s.judge() })
	return s.txs, s.verdict
}

// judge works on a snapshot, so that nothing rebuilt shows before the verdict.
func (s *RowSet) judge() ([][]byte, error) {
	s.mu.Lock()
	sq := square{coder: s.coder, dataRows: s.needed, rows: slices.Clone(s.rows), leaves: s.leaves}
	s.leaves = nil
	encodedHere := s.complete
	s.mu.Unlock()

	if encodedHere {
		return readTxs(sq.rows[:s.needed])
	}
	txs, err := sq.rebuild(s.format, s.header)
	if err != nil {
		return nil, err
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.rows, s.complete = sq.rows, true
	return txs, nil
}

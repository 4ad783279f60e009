package sim

import (
	"slices"

	"github.com/rowcast/rowcast/rowset"
)

// badEncoding splices two squares. Every row matches its root, so the flaw shows
// only after a rebuild, and which rows a node got must not matter.
func badEncoding(r role, f *forgery) (flaw string) {
	size := 500 + r.w.rand.IntN(min(7000, int(f.state.Params.MaxBytes)-600))
	first, rows := r.encode(r.w.randomBytes(size))
	second, otherRows := r.encode(r.w.randomBytes(size))
	spliced := &rowset.DAHeader{RowRoots: first.RowRoots, ColumnRoots: second.ColumnRoots}
	if k := first.Width(); r.w.chance(0.5) {
		for i := k; i < 2*k; i++ {
			rows[i] = otherRows[i]
		}
		spliced = &rowset.DAHeader{RowRoots: slices.Concat(first.RowRoots[:k], second.RowRoots[k:]), ColumnRoots: first.ColumnRoots}
	}
	f.setSquare(spliced, rows)
	return "a badly encoded square"
}

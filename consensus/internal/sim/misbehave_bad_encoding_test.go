package sim

import (
	"slices"

	"github.com/rowcast/rowcast/rowset"
)

// badEncoding splices two squares. Every row matches its root, so the flaw shows
// only after a rebuild, and which rows a node got must not matter.
func (a *attacker) badEncoding() (*rowset.DAHeader, map[int][]byte) {
	size := 500 + a.w.rand.IntN(7000)
	first, rows := a.encode(a.w.randomBytes(size))
	second, otherRows := a.encode(a.w.randomBytes(size))
	if a.w.chance(0.5) {
		return &rowset.DAHeader{RowRoots: first.RowRoots, ColumnRoots: second.ColumnRoots}, rows
	}
	k := first.Width()
	for i := k; i < 2*k; i++ {
		rows[i] = otherRows[i]
	}
	return &rowset.DAHeader{RowRoots: slices.Concat(first.RowRoots[:k], second.RowRoots[k:]), ColumnRoots: first.ColumnRoots}, rows
}

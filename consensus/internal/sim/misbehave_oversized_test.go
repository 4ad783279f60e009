package sim

import "github.com/rowcast/rowcast/rowset"

// oversized is a square wider than the chain allows. It has no rows to serve,
// since the judge fails any node that asks for one.
func (a *attacker) oversized() (*rowset.DAHeader, map[int][]byte) {
	rows := 4 * a.w.genesis.Params.MaxWidth()
	announced := map[int][]byte{}
	for i := range rows {
		announced[i] = nil
	}
	return &rowset.DAHeader{RowRoots: make([]rowset.Root, rows), ColumnRoots: make([]rowset.Root, rows)}, announced
}

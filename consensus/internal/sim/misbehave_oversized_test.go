package sim

import "github.com/rowcast/rowcast/rowset"

// oversized has a byte more than the chain allows, or a square that is too wide.
// That one has no rows to serve, since the judge fails any node that asks for one.
func oversized(r role, f *forgery) (flaw string) {
	params := f.state.Params
	if params.MaxBytes <= 20_000 && r.w.chance(0.7) {
		f.setSquare(r.encode(r.w.randomBytes(int(params.MaxBytes))))
	} else {
		rows := 4 * params.MaxWidth()
		announced := map[int][]byte{}
		for i := range rows {
			announced[i] = nil
		}
		f.setSquare(&rowset.DAHeader{RowRoots: make([]rowset.Root, rows), ColumnRoots: make([]rowset.Root, rows)}, announced)
	}
	r.w.judge.tooLarge[f.head.ID()] = f.head.DAHeader.Width() > params.MaxWidth()
	return "more than max_bytes"
}

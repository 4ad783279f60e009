package sim

import "github.com/rowcast/rowcast/protocols"

// withholding announces every row of each block that it knows, and serves none.
type withholding struct{ role }

func (w withholding) outgoing(to outlet, message protocols.Message) {
	switch m := message.(type) {
	case protocols.BlockRow, protocols.Head:
		w.acted()
	case protocols.HasRows:
		m.Head, m.Rows = true, allOf(m.Rows.Len())
		to.put(m)
	default:
		to.put(m)
	}
}

package sim

import (
	"slices"

	"github.com/rowcast/rowcast/protocols"
)

// falseHints offers a hint of every block, and gives one that is wrong or none.
type falseHints struct{ role }

func (f falseHints) outgoing(to outlet, message protocols.Message) {
	switch m := message.(type) {
	case protocols.HasRows:
		m.Hint = m.Head
		message = m
	case protocols.Hint:
		f.acted()
		switch f.w.rand.IntN(5) {
		case 0:
			return
		case 1: // real transactions in the wrong places
			m.IDs = slices.Concat(m.IDs[protocols.HintIDSize:], m.IDs[:protocols.HintIDSize])
		case 2: // as if one had collided
			m.IDs = slices.Concat(m.IDs[len(m.IDs)-protocols.HintIDSize:], m.IDs[protocols.HintIDSize:])
		case 3:
			m.IDs = f.w.randomBytes(len(m.IDs))
		case 4:
			m.Shapes = slices.Clone(m.Shapes)
			m.Shapes[f.w.rand.IntN(len(m.Shapes))] ^= 1 << f.w.rand.IntN(8)
		}
		message = m
	}
	to.put(message)
}

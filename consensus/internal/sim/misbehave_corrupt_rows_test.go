package sim

import (
	"bytes"

	"github.com/rowcast/rowcast/protocols"
)

// corruptRows damages rows, and gives genuine ones another index.
type corruptRows struct{ role }

func (c corruptRows) outgoing(to outlet, message protocols.Message) {
	if m, ok := message.(protocols.BlockRow); ok {
		c.acted()
		if c.w.chance(0.5) {
			m.Row.Index = (m.Row.Index + 1) % int(m.Data.Rows)
		} else {
			m.Row.Data = bytes.Clone(m.Row.Data)
			m.Row.Data[c.w.rand.IntN(len(m.Row.Data))] ^= 1
		}
		message = m
	}
	to.put(message)
}

package sim

import (
	"bytes"

	"github.com/rowcast/rowcast/protocols"
)

// corruptRows damages rows, gives genuine ones another index, and changes the
// part of a head's last commit that its hash leaves out.
type corruptRows struct{ *attacker }

func (c corruptRows) outgoing(to *pipe, message protocols.Message) {
	switch m := message.(type) {
	case protocols.BlockRow:
		c.acted()
		if c.w.chance(0.5) {
			m.Row.Index = (m.Row.Index + 1) % int(m.Data.Rows)
		} else {
			m.Row.Data = bytes.Clone(m.Row.Data)
			m.Row.Data[c.w.rand.IntN(len(m.Row.Data))] ^= 1
		}
		message = m
	case protocols.Head:
		head, commit := *m.Head, *m.Head.LastCommit
		commit.Round++
		head.LastCommit = &commit
		message = protocols.Head{Head: &head}
	}
	to.put(message)
}

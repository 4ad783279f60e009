package sim

import "github.com/rowcast/rowcast/protocols"

// falsePresumption says that it has every block and keeps what comes early, and then
// never that it has reached the next height.
type falsePresumption struct{ role }

func (f falsePresumption) outgoing(to outlet, m protocols.Message) {
	switch said := m.(type) {
	case protocols.HasRows:
		said.Done = true
		m = said
	case protocols.NewRoundStep:
		if said.KeepsEarly = true; said.Height%2 == 0 {
			f.acted()
			return
		}
		m = said
	}
	to.put(m)
}

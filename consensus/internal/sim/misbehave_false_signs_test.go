package sim

import "github.com/rowcast/rowcast/protocols"

// falseSigns drops every true sign of life, to have slow validators passed over, and
// makes one up for each that is down, to have it waited for.
type falseSigns struct{ role }

func (f falseSigns) outgoing(to outlet, m protocols.Message) {
	if _, isSign := m.(protocols.SignOfLife); !isSign {
		to.put(m)
	}
	at, ok := m.(protocols.NewRoundStep)
	for _, n := range f.w.nodes {
		if ok && !n.isUp() && n.seat != noSeat {
			f.acted()
			to.put(protocols.SignOfLife{Validator: n.key().PubKey().Address(), Height: at.Height})
		}
	}
}

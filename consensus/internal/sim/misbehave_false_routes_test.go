package sim

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// falseRoutes makes every peer its route, so that all push it blocks. As others' route
// it promises the hint and the rows with each proposal, whether or not they will come.
type falseRoutes struct{ role }

func (f falseRoutes) outgoing(to outlet, m protocols.Message) {
	switch said := m.(type) {
	case protocols.RelayLater:
		f.acted()
		m = protocols.RelayLater{Validators: chain.NewBits(said.Validators.Len())}
	case protocols.Proposal:
		said.HintFollows = said.Head != nil
		m = said
	}
	to.put(m)
}

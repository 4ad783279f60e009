package sim

import (
	"math"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// farFuture floods peers with genuine votes for ever later rounds. A node that
// followed them would take for ever to get there, and then never time out.
type farFuture struct {
	*attacker
	round int32
}

func (f *farFuture) outgoing(to *pipe, m protocols.Message) {
	to.put(m)
	if step, ok := m.(protocols.NewRoundStep); ok && step.Step == protocols.StepPropose {
		f.acted()
		for range 3 {
			f.round++
			round := pick(f.w, []int32{step.Round + f.round, 1_000_000 + f.round, math.MaxInt32})
			to.put(f.vote(pick(f.w, []chain.VoteType{chain.Prevote, chain.Precommit}), step.Height, round, chain.BlockID{}))
		}
	}
}

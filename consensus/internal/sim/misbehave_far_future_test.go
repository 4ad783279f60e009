package sim

import (
	"math"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
)

// farFuture floods peers with genuine votes for ever later rounds. A node that
// followed them would take for ever to get there, and then never time out.
type farFuture struct {
	role
	round int32
}

func (f *farFuture) outgoing(to outlet, m protocols.Message) {
	to.put(m)
	if at, ok := m.(protocols.NewRoundStep); ok && at.Step == protocols.StepPropose {
		f.acted()
		for range 2 {
			f.round++
			round := pick(f.w, []int32{at.Round + 1 + f.round%3, at.Round + f.round, 1_000_000 + f.round, math.MaxInt32})
			kind, id := pick(f.w, []chain.VoteType{chain.Prevote, chain.Precommit}), pick(f.w, []chain.BlockID{{}, chaintest.BlockID("imagined")})
			to.put(f.vote(ballot{at.Height, step{round, kind}, id}))
		}
	}
}

package sim

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
)

// doubleVotes tells each peer its vote, another, or both. So a quorum that one
// node has seen can look impossible to the next.
type doubleVotes struct{ role }

func (d doubleVotes) outgoing(to outlet, m protocols.Message) {
	v := d.ownVote(m)
	if v == nil {
		to.put(m)
		return
	}
	if d.w.chance(0.6) {
		d.acted()
		others := []chain.BlockID{{}, chaintest.BlockID("nobody has it")}
		if p := d.machine().CurrentProposal(); p != nil {
			others = append(others, p.BlockID, p.BlockID)
		}
		to.put(d.vote(ballot{v.Height, step{v.Round, v.Type}, pick(d.w, others)}))
	}
	if d.w.chance(0.6) {
		to.put(m)
	}
}

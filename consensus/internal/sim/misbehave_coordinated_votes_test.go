package sim

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// coordinatedVotes has the whole gang back the proposal to one camp of nodes,
// and vote nil to the rest. No node is told two things, and the camp may see
// quorums that the rest do not.
type coordinatedVotes struct{ role }

func (c coordinatedVotes) outgoing(to outlet, m protocols.Message) {
	vote, ok := m.(protocols.Vote)
	if !ok || !c.w.gang.seats.has(c.w.judge.seatOf(vote.Vote)) {
		to.put(m)
		return
	}
	b, p := ballotOf(vote.Vote), c.machine().CurrentProposal()
	if b.id.IsZero() && p != nil && p.Height == b.height && p.Round == b.round {
		b.id = p.BlockID
	}
	if !c.camp(b.height, b.round).has(to.to.index) {
		b.id = chain.BlockID{}
	}
	if c.acted(); c.ownVote(m) == nil {
		to.put(message(c.voteAs(c.w.judge.seatOf(vote.Vote), b)))
		return
	}
	for _, seat := range c.w.gang.members {
		to.put(message(c.voteAs(seat, b)))
	}
}

func (c coordinatedVotes) camp(height int64, round int32) seats {
	key := ballot{height: height, step: step{round: round}}
	camp, ok := c.w.gang.camps[key]
	if !ok {
		camp = seats{c.w.rand.Uint64(), c.w.rand.Uint64()}
		c.w.gang.camps[key] = camp
	}
	return camp
}

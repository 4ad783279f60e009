package sim

import "github.com/rowcast/rowcast/protocols"

// lateVotes withholds the gang's votes, and releases them when their round or
// height may be over. They complete quorums that everyone had given up on.
type lateVotes struct{ role }

func (l lateVotes) outgoing(to outlet, m protocols.Message) {
	vote, ok := m.(protocols.Vote)
	if !ok || !l.w.gang.seats.has(l.w.judge.seatOf(vote.Vote)) {
		to.put(m)
		return
	}
	l.acted()
	l.later(l.w.between(0, 2*l.w.timeouts.Propose+4*l.w.timeouts.Vote), func() { to.put(m) })
}

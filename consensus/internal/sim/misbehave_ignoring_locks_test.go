package sim

import "github.com/rowcast/rowcast/protocols"

// ignoringLocks votes for every proposal, and proposes a new block whatever the
// others are locked on.
type ignoringLocks struct{ *attacker }

func (i ignoringLocks) outgoing(to *pipe, m protocols.Message) {
	if p := i.ownProposal(m); p != nil {
		i.present(to, i.forge(p, i.goodSquare))
		return
	}
	v, p := i.ownVote(m), i.replica.Core().Machine().CurrentProposal()
	if v != nil && p != nil && v.Height == p.Height && v.Round == p.Round {
		i.back(to, p)
		return
	}
	to.put(m)
}

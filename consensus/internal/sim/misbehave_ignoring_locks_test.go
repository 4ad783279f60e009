package sim

import "github.com/rowcast/rowcast/protocols"

// ignoringLocks votes for every proposal, and proposes a new block whatever the
// others are locked on.
type ignoringLocks struct{ role }

func (i ignoringLocks) outgoing(to outlet, m protocols.Message) {
	if p := i.ownProposal(m); p != nil {
		i.present(to, i.forge(p, 0, nil))
		return
	}
	v, p := i.ownVote(m), i.machine().CurrentProposal()
	if v != nil && p != nil && v.Height == p.Height && v.Round == p.Round {
		i.back(to, p)
		return
	}
	to.put(m)
}

package replica

import "github.com/rowcast/rowcast/chain"

// countVote looks at a peer's vote before the core does.
func (r *Replica) countVote(v *chain.Vote) {
	m := r.core.Machine()
	if v.Height < m.Height() || v.Height == m.Height() && v.Round < m.Round() {
		if v.Type == chain.Prevote {
			r.counts.LatePrevotes++
		} else {
			r.counts.LatePrecommits++
		}
	}
	set := m.LastCommit()
	if v.Height == m.Height() {
		set = m.Votes(v.Round, v.Type)
	}
	if set != nil {
		if held := set.Vote(int(v.ValidatorIndex)); held != nil && held.Signature == v.Signature {
			r.counts.DuplicateVotes++
		}
	}
}

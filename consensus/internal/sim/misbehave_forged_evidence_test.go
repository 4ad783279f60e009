package sim

import (
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// forgedEvidence is a block that accuses its own proposer, or frames another
// validator. Some of it is true, so that it can be brought again later.
func forgedEvidence(r role, f *forgery) (flaw string) {
	w := r.w
	height := max(f.state.Height()-w.rand.Int64N(6), w.plan.initial)
	if !r.validates(height) {
		return ""
	}
	members, vote := w.judge.rosterAt(height), ballot{height: height, step: step{0, chain.Prevote}}
	first := r.voteAs(r.seat, vote)
	vote.id = chaintest.BlockID("imagined")
	a, b, err := chain.ConflictingVotes(first, r.voteAs(r.seat, vote))
	w.check(err)
	e := &chain.Evidence{VoteA: a, VoteB: b, TotalVotingPower: members.total(), ValidatorPower: members[a.ValidatorIndex].power, Timestamp: f.state.LastTime}
	if height < f.state.Height() {
		e.Timestamp = w.judge.head(height).Header.Time
	}
	f.head.Evidence = []*chain.Evidence{e}
	defer f.rehash()

	if !w.judge.isPunishable(e.Offence(), f.state.Height()) {
		w.judge.tally["evidence that was punished, expired or early"]++
		return "evidence that is punished, expired or early"
	}
	switch w.rand.IntN(7) {
	case 0:
		e.TotalVotingPower++
		return "evidence with the wrong power"
	case 1:
		e.Timestamp = e.Timestamp.Add(time.Nanosecond)
		return "evidence with the wrong time"
	case 2:
		f.head.Evidence = append(f.head.Evidence, e)
		return "the same evidence twice"
	case 3:
		i := (int(a.ValidatorIndex) + 1) % len(members)
		a.ValidatorIndex, a.ValidatorAddress, e.ValidatorPower = int32(i), members[i].address, members[i].power
		b.ValidatorIndex, b.ValidatorAddress = a.ValidatorIndex, a.ValidatorAddress
		return "evidence that its validator never signed"
	}
	return ""
}

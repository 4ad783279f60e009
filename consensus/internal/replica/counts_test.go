package replica

import (
	"testing"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

func TestLateAndDuplicateVotesAreCounted(t *testing.T) {
	f := newFollower(t)
	block, _ := f.chain.Block()
	prevote, precommit := f.chain.Vote(0, chain.Prevote, 0, block.ID()), f.chain.Vote(1, chain.Precommit, 0, block.ID())
	expect := func(want Counts, votes ...*chain.Vote) {
		t.Helper()
		for _, v := range votes {
			f.receive(protocols.Vote{Vote: v})
			f.Flush()
		}
		if f.Counts() != want {
			t.Errorf("got %+v, want %+v", f.Counts(), want)
		}
	}
	expect(Counts{}, prevote, precommit)
	expect(Counts{DuplicateVotes: 1}, prevote)
	f.overtake()
	f.Flush()
	expect(Counts{DuplicateVotes: 2, LatePrevotes: 1, LatePrecommits: 1}, prevote, precommit)
}

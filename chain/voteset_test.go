package chain_test

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// precommits is a vote set for round 0 of a chain's next height.
type precommits struct {
	*chain.VoteSet
	t *testing.T
	c *chaintest.Chain
}

func newPrecommits(t *testing.T, c *chaintest.Chain) precommits {
	return precommits{chain.NewVoteSet(c.State.Height(), 0, chain.Precommit, c.State.Validators), t, c}
}

func (s precommits) add(index int, id chain.BlockID, wantAdded, wantConflict bool) {
	s.t.Helper()
	added, conflict, err := s.Add(s.c.Vote(index, chain.Precommit, 0, id))
	if err != nil || added != wantAdded || (conflict != nil) != wantConflict {
		s.t.Fatalf("vote of %d for %v: added %v, conflict %v, error %v", index, id, added, conflict, err)
	}
	if conflict != nil && (conflict.BlockID == id || int(conflict.ValidatorIndex) != index) {
		s.t.Fatalf("%+v does not conflict with the vote of %d for %v", conflict, index, id)
	}
}

func (s precommits) hasQuorum() bool {
	_, ok := s.Quorum()
	return ok
}

func TestQuorumNeedsMoreThanTwoThirdsOfThePower(t *testing.T) {
	for _, id := range []chain.BlockID{blockA, noBlock} {
		s := newPrecommits(t, chaintest.New(t, 4, 1, 1))
		s.add(0, id, true, false)
		s.add(0, id, false, false)
		if s.hasQuorum() || s.HasQuorumOfAny() || s.Commit() != nil {
			t.Fatal("exactly two thirds is a quorum")
		}
		s.add(1, blockB, true, false)
		if s.hasQuorum() || !s.HasQuorumOfAny() || s.HasAll() || s.Voters().String() != "xx_" {
			t.Fatal("split votes are miscounted")
		}
		s.add(2, id, true, false)
		if got, ok := s.Quorum(); !ok || got != id || !s.HasAll() || (s.Commit() == nil) != id.IsZero() {
			t.Fatalf("quorum is %v, %v, want %v", got, ok, id)
		}
	}
}

func TestOneHeaderHashWithTwoDataCommitmentsIsTwoBlocks(t *testing.T) {
	otherRoot, otherRows := blockA, blockA
	otherRoot.Data.Root[0]++
	otherRows.Data.Rows *= 2
	for _, twin := range []chain.BlockID{otherRoot, otherRows} {
		c := chaintest.New(t, 1, 1)
		s := newPrecommits(t, c)
		s.add(0, blockA, true, false)
		s.add(1, twin, true, false)
		if s.hasQuorum() {
			t.Error("votes for two squares made one quorum")
		}
		err := chain.NewVerifier(chaintest.ChainID).Commit(c.Commit(0, twin), c.State.Validators, 1, blockA, false)
		wantError(t, err, "commit is for block")
	}
}

func TestConflictingVoteCountsOnlyForABlockWithAThird(t *testing.T) {
	c := extendedChain(t, 1, 1, 1, 1)
	s := newPrecommits(t, c)
	s.add(0, blockB, true, false)
	s.add(0, blockA, false, true)
	s.add(1, blockA, true, false)
	s.add(0, blockA, false, true)
	s.add(2, blockA, true, false)
	s.add(0, blockA, true, true)
	s.add(0, blockA, false, false)
	if got, _ := s.Quorum(); got != blockA || s.Vote(0).BlockID != blockA || s.HasAll() {
		t.Fatalf("quorum is %v with vote %+v", got, s.Vote(0))
	}
	if a, b, none := s.VotersFor(blockA), s.VotersFor(blockB), s.VotersFor(noBlock); a.String() != "xxx_" || b.String() != "x___" || none.String() != "____" {
		t.Errorf("voters are %v, %v and %v", a, b, none)
	}
	check(t, chain.NewVerifier(chaintest.ChainID).Commit(s.Commit(), c.State.Validators, 1, blockA, true))
}

func TestCommitKeepsNilVotesAndDropsOtherBlocks(t *testing.T) {
	c := extendedChain(t, 10, 1, 1, 1)
	s := newPrecommits(t, c)
	s.add(0, blockA, true, false)
	s.add(1, noBlock, true, false)
	s.add(2, blockB, true, false)
	commit := s.Commit()
	for i, want := range []chain.SigFlag{chain.SigCommit, chain.SigNil, chain.SigAbsent, chain.SigAbsent} {
		if got := commit.Signatures[i].Flag; got != want {
			t.Errorf("entry %d has flag %d, want %d", i, got, want)
		}
	}
	verifier := chain.NewVerifier(chaintest.ChainID)
	check(t, verifier.Commit(commit.WithoutExtensions(), c.State.Validators, 1, blockA, false))
	check(t, verifier.Commit(commit, c.State.Validators, 1, blockA, true))
	for _, index := range []int{-1, 3, 4} {
		if commit.Vote(index) != nil || s.Vote(index) != nil {
			t.Errorf("there is a vote at index %d", index)
		}
	}
}

func TestVoteSetRefusesVotesThatBelongElsewhere(t *testing.T) {
	c := chaintest.New(t, 1, 1)
	s := newPrecommits(t, c)
	for want, damage := range map[string]func(*chain.Vote){
		"height 2": func(v *chain.Vote) { v.Height++ },
		"round 1":  func(v *chain.Vote) { v.Round++ },
		"prevote":  func(v *chain.Vote) { v.Type = chain.Prevote },
		"index 2":  func(v *chain.Vote) { v.ValidatorIndex = 2 },
		"index -1": func(v *chain.Vote) { v.ValidatorIndex = -1 },
		"address":  func(v *chain.Vote) { v.ValidatorIndex = 1 },
	} {
		v := c.Vote(0, chain.Precommit, 0, blockA)
		damage(v)
		_, _, err := s.Add(v)
		wantError(t, err, want)
	}
	if s.Voters().Count() != 0 {
		t.Error("a refused vote was counted")
	}
}

// A peer repeats the votes of a quorum until they are counted, so after one
// delivery in any order among any lies, a second must complete it.
func TestEquivocatorsCannotHideAQuorumOrGrowTheSet(t *testing.T) {
	c := chaintest.New(t, 1, 1, 1, 1, 1, 1, 1)
	var quorum, lies []*chain.Vote
	for i := range 5 {
		quorum = append(quorum, c.Vote(i, chain.Precommit, 0, blockA))
	}
	for _, name := range []string{"b", "c", "d", "e"} {
		lies = append(lies, c.Vote(0, chain.Precommit, 0, chaintest.BlockID(name)), c.Vote(1, chain.Precommit, 0, chaintest.BlockID(name)))
	}
	rapid.Check(t, func(t *rapid.T) {
		s := chain.NewVoteSet(1, 0, chain.Precommit, c.State.Validators)
		held := 0
		for _, v := range slices.Concat(rapid.Permutation(slices.Concat(quorum, lies)).Draw(t, "order"), quorum) {
			added, _, err := s.Add(v)
			check(t, err)
			if added {
				held++
			}
		}
		if got, _ := s.Quorum(); got != blockA || held > len(quorum)+2 {
			t.Fatalf("quorum is %v with %d votes held", got, held)
		}
	})
}

package chain_test

import (
	"testing"

	cmt "github.com/cometbft/cometbft/types"
	"pgregory.net/rapid"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func TestEvidenceIsOrderedAndMeasuredAsInCometBFT(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		e := drawEvidence(t)
		theirs := cmt.EvidenceData{Evidence: cmt.EvidenceList{cometEvidence(e)}}
		if e.Size() != theirs.ByteSize() {
			t.Fatalf("size %d, want %d", e.Size(), theirs.ByteSize())
		}
		for _, votes := range [][2]*chain.Vote{{e.VoteA, e.VoteB}, {e.VoteB, e.VoteA}} {
			if a, b, err := chain.ConflictingVotes(votes[0], votes[1]); err != nil || a.BlockID != e.VoteA.BlockID || b.BlockID != e.VoteB.BlockID {
				t.Fatalf("the votes are out of order: %v", err)
			}
		}
	})
}

func TestBlocksEvidenceIsBoundedAndHasNoOffenceTwice(t *testing.T) {
	c := chaintest.New(t, 1, 1)
	a, b, otherRound := c.DoubleVote(0, 0), c.DoubleVote(1, 0), c.DoubleVote(0, 1)
	validate := func(list ...*chain.Evidence) error {
		c.Evidence = list
		block, _ := c.Block()
		return c.State.ValidateBlock(block)
	}
	wantError(t, validate(a), "not an earlier height")
	c.Next()
	wantError(t, validate(a, b, otherRound), "at height 1 twice")
	c.State.Params.EvidenceMaxBytes = a.Size() + b.Size()
	check(t, validate(a, b))
	c.State.Params.EvidenceMaxBytes--
	wantError(t, validate(a, b), "evidence.max_bytes")
}

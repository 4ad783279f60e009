package chain_test

import (
	"slices"
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// doubleVote returns evidence against the first validator.
func doubleVote(c *chaintest.Chain) *chain.Evidence {
	return &chain.Evidence{
		VoteA: c.Vote(0, chain.Prevote, 0, noBlock), VoteB: c.Vote(0, chain.Prevote, 0, blockA),
		TotalVotingPower: c.State.Validators.TotalPower(), ValidatorPower: c.State.Validators.At(0).Power,
		Timestamp: c.State.LastTime,
	}
}

func TestRelayCannotAlterAHeadUnderItsID(t *testing.T) {
	c := chaintest.New(t, 1, 1, 1, 1)
	first, _, commit := c.Next([]byte("other data"))
	commit.Signatures[3] = chain.CommitSig{Flag: chain.SigAbsent}
	block, _ := c.Block([]byte("tx"))
	genuine := c.State.MakeHead(block.DAHeader, commit, []*chain.Evidence{doubleVote(c)}, block.Header.ProposerAddress)
	verifier := chain.NewVerifier(chaintest.ChainID)
	check(t, genuine.Validate())
	check(t, c.State.VerifyLastCommit(verifier, genuine))
	altered := func(alter func(*chain.Head)) *chain.Head {
		h, err := chain.HeadFromProto(genuine.ToProto())
		check(t, err)
		alter(h)
		return h
	}

	for _, test := range []struct {
		want  string
		alter func(*chain.Head)
	}{
		{"DAHeader is missing", func(h *chain.Head) { h.DAHeader = nil }},
		{"DAHeader hashes", func(h *chain.Head) { h.DAHeader = first.DAHeader }},
		{"last commit is missing", func(h *chain.Head) { h.LastCommit = nil }},
		{"last commit hashes", func(h *chain.Head) { h.LastCommit.Signatures[0].Signature[0]++ }},
		{"last commit hashes", func(h *chain.Head) { h.LastCommit.Signatures[0].Flag = chain.SigNil }},
		{"vote extensions", func(h *chain.Head) { h.LastCommit.Signatures[0].ExtensionSignature = make([]byte, 64) }},
		{"extension signature", func(h *chain.Head) { h.LastCommit.Signatures[0].Extension = []byte{1} }},
		{"absent entry", func(h *chain.Head) { h.LastCommit.Signatures[3].ValidatorAddress[0]++ }},
		{"absent entry", func(h *chain.Head) { h.LastCommit.Signatures[3].Signature[0]++ }},
		{"absent entry", func(h *chain.Head) { h.LastCommit.Signatures[3].Timestamp = time.Unix(0, 0) }},
		{"absent entry", func(h *chain.Head) { h.LastCommit.Signatures[3].Extension = []byte{1} }},
		{"evidence hashes", func(h *chain.Head) { h.Evidence = nil }},
		{"evidence hashes", func(h *chain.Head) { h.Evidence[0].TotalVotingPower++ }},
		{"evidence 0 is missing", func(h *chain.Head) { h.Evidence[0] = nil }},
		{"can have an extension", func(h *chain.Head) { h.Evidence[0].VoteB.Extension = []byte{1} }},
		{"more than 1000", func(h *chain.Head) { h.Evidence = slices.Repeat(h.Evidence, 1001) }},
	} {
		wantError(t, altered(test.alter).Validate(), test.want)
	}

	for want, alter := range map[string]func(*chain.Head){
		"for height 2":  func(h *chain.Head) { h.LastCommit.Height++ },
		"bad signature": func(h *chain.Head) { h.LastCommit.Round++ },
		"for block":     func(h *chain.Head) { h.LastCommit.BlockID.Data.Root[0]++ },
	} {
		h := altered(alter)
		check(t, h.Validate())
		wantError(t, c.State.VerifyLastCommit(verifier, h), want)
	}
}

func TestFirstBlockHasExactlyTheEmptyCommit(t *testing.T) {
	c, verifier := chaintest.New(t, 1), chain.NewVerifier(chaintest.ChainID)
	block, _ := c.Block()
	check(t, block.Validate())
	check(t, c.State.VerifyLastCommit(verifier, block.Head))
	for _, commit := range []*chain.Commit{nil, {Height: 1}, {Round: 1}, {BlockID: blockA}, c.Commit(0, blockA)} {
		block.LastCommit = commit
		wantError(t, c.State.VerifyLastCommit(verifier, block.Head), "empty commit")
	}
}

func TestEvidenceNeedsTwoConflictingVotes(t *testing.T) {
	c := extendedChain(t, 1, 1)
	for _, test := range []struct {
		want   string
		damage func(*chain.Evidence)
	}{
		{"missing", func(e *chain.Evidence) { e.VoteB = nil }},
		{"different steps", func(e *chain.Evidence) { e.VoteB.Height++ }},
		{"different steps", func(e *chain.Evidence) { e.VoteB.Round++ }},
		{"different steps", func(e *chain.Evidence) { e.VoteB.Type = chain.Precommit }},
		{"different validators", func(e *chain.Evidence) { e.VoteB.ValidatorIndex++ }},
		{"different validators", func(e *chain.Evidence) { e.VoteB.ValidatorAddress[0]++ }},
		{"same block", func(e *chain.Evidence) { e.VoteA = e.VoteB }},
		{"has an extension", func(e *chain.Evidence) { e.VoteB = c.Vote(0, chain.Precommit, 0, blockA) }},
		{"impossible", func(e *chain.Evidence) { e.ValidatorPower = 3 }},
	} {
		e := doubleVote(c)
		test.damage(e)
		wantError(t, e.Validate(), test.want)
	}
}

package chain_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"

	cmted25519 "github.com/cometbft/cometbft/crypto/ed25519"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func TestValidatorIndexBeyondTheSetIsRefusedFirst(t *testing.T) {
	c := extendedChain(t, 1, 1)
	for _, index := range []int32{-1, 2, math.MaxInt32} {
		v := c.Vote(0, chain.Precommit, 0, blockA)
		v.ValidatorIndex, v.ExtensionSignature = index, []byte("bad too")
		wantError(t, chain.NewVerifier(chaintest.ChainID).Vote(v, c.State.Validators, true), "out of range in a set of 2")
	}
}

func TestAGoodVoteDoesNotVouchForAnAlteredOne(t *testing.T) {
	c, verifier := extendedChain(t, 1, 1), chain.NewVerifier(chaintest.ChainID)
	vals := c.State.Validators
	for _, test := range []struct {
		want  string
		alter func(*chain.Vote)
	}{
		{"precommit of", func(v *chain.Vote) { v.Signature[0]++ }},
		{"precommit of", func(v *chain.Vote) { v.Timestamp = v.Timestamp.Add(1) }},
		{"precommit of", func(v *chain.Vote) { v.BlockID.Data.Rows *= 2 }},
		{"precommit of", func(v *chain.Vote) { v.ValidatorIndex, v.ValidatorAddress = 1, vals.At(1).Address }},
		{"has address", func(v *chain.Vote) { v.ValidatorAddress = vals.At(1).Address }},
		{"extension of", func(v *chain.Vote) { v.Extension = nil }},
		{"extension of", func(v *chain.Vote) { v.ExtensionSignature[0]++ }},
		{"has 63 bytes", func(v *chain.Vote) { v.ExtensionSignature = v.ExtensionSignature[1:] }},
		{"no extension signature", func(v *chain.Vote) { v.Extension, v.ExtensionSignature = nil, nil }},
	} {
		v := c.Vote(0, chain.Precommit, 0, blockA)
		check(t, verifier.Vote(v, vals, true))
		test.alter(v)
		for range 2 { // nor is a failure remembered as a success
			wantError(t, verifier.Vote(v, vals, true), test.want)
		}
	}
	wantError(t, verifier.Vote(c.Vote(0, chain.Precommit, 0, blockA), vals, false), "none is allowed")
	check(t, verifier.Vote(c.Vote(0, chain.Precommit, 0, noBlock), vals, true))
	prevote := c.Vote(0, chain.Prevote, 0, blockA)
	check(t, verifier.Vote(prevote, vals, true))
	wantError(t, chain.NewVerifier("other").Vote(prevote, vals, true), "bad signature")
}

func TestProposalNeedsItsProposersSignature(t *testing.T) {
	c, verifier := chaintest.New(t, 1, 1), chain.NewVerifier(chaintest.ChainID)
	p, proposer := c.Proposal(1, -1, blockA), c.Keys[c.Proposer(1)].PubKey()
	check(t, verifier.Proposal(p, proposer))
	wantError(t, verifier.Proposal(p, c.Keys[c.Proposer(0)].PubKey()), "bad signature")
	p.POLRound = 0
	wantError(t, verifier.Proposal(p, proposer), "bad signature")
}

func TestEverySignatureOfACommitIsChecked(t *testing.T) {
	c := extendedChain(t, 100, 1, 1, 1) // the first alone is a quorum
	vals, warm := c.State.Validators, chain.NewVerifier(chaintest.ChainID)
	check(t, warm.Commit(c.Commit(0, blockA), vals, 1, blockA, true))
	for i := range vals.Len() {
		for _, forge := range []func(*chain.CommitSig){
			func(s *chain.CommitSig) { s.Signature[0]++ },
			func(s *chain.CommitSig) { s.Signature[63] = 0xff },
			func(s *chain.CommitSig) { s.Extension = []byte("forged") },
		} {
			commit := c.Commit(0, blockA)
			forge(&commit.Signatures[i])
			for _, verifier := range []*chain.Verifier{warm, chain.NewVerifier(chaintest.ChainID)} {
				wantError(t, verifier.Commit(commit, vals, 1, blockA, true), vals.At(i).Address.String()+" has a bad signature")
			}
		}
	}
	commit := c.Commit(0, blockA).WithoutExtensions()
	commit.Signatures[3].Flag = chain.SigNil
	wantError(t, warm.Commit(commit, vals, 1, blockA, false), "bad signature")
}

func TestCommitEntryMustNameTheValidatorAtItsIndex(t *testing.T) {
	c := chaintest.New(t, 5, 1, 1, 1)
	commit := c.Commit(0, blockA)
	commit.Signatures[3].ValidatorAddress = commit.Signatures[0].ValidatorAddress // not covered by the signature
	wantError(t, chain.NewVerifier(chaintest.ChainID).Commit(commit, c.State.Validators, 1, blockA, false), "validator 3 has address")
}

func TestCommitNeedsAQuorumOfTheRightSet(t *testing.T) {
	c, verifier := chaintest.New(t, 1, 1, 1), chain.NewVerifier(chaintest.ChainID)
	vals, nilVote := c.State.Validators, c.Vote(2, chain.Precommit, 0, noBlock)
	for _, test := range []struct {
		want   string
		damage func(*chain.Commit)
	}{
		{"power 2 of 3", func(c *chain.Commit) { c.Signatures[2] = chain.CommitSig{Flag: chain.SigAbsent} }},
		{"power 2 of 3", func(c *chain.Commit) {
			c.Signatures[2].Flag, c.Signatures[2].Signature = chain.SigNil, nilVote.Signature
		}},
		{"2 entries for 3", func(c *chain.Commit) { c.Signatures = c.Signatures[:2] }},
		{"4 entries for 3", func(c *chain.Commit) { c.Signatures = append(c.Signatures, c.Signatures[0]) }},
		{"for height 0", func(c *chain.Commit) { *c = chain.Commit{} }},
	} {
		commit := c.Commit(0, blockA)
		test.damage(commit)
		wantError(t, verifier.Commit(commit, vals, 1, blockA, false), test.want)
	}
	wantError(t, verifier.Commit(c.Commit(0, blockA), vals, 1, blockA, true), "no extension signature")
	wantError(t, verifier.Commit(nil, vals, 1, blockA, false), "missing")
}

func TestOddKeysGetCometBFTsVerdictAloneAndInABatch(t *testing.T) {
	identity := chain.PubKey{1}
	nonCanonicalIdentity := chain.PubKey(slices.Concat([]byte{0xee}, slices.Repeat([]byte{0xff}, 30), []byte{0x7f}))
	offCurve := chain.PubKey{2}
	for key, valid := range map[chain.PubKey]bool{identity: true, nonCanonicalIdentity: true, offCurve: false} {
		signer := chaintest.Key(0)
		vals, err := chain.NewValidatorSet([]chain.ValidatorUpdate{{PubKey: key, Power: 2}, {PubKey: signer.PubKey(), Power: 1}})
		check(t, err)
		commit := &chain.Commit{Height: 1, BlockID: blockA, Signatures: []chain.CommitSig{
			{Flag: chain.SigCommit, ValidatorAddress: key.Address()}, // R of order 4 and S = 0
			{Flag: chain.SigCommit, ValidatorAddress: signer.PubKey().Address()},
		}}
		vote := commit.Vote(0)
		commit.Signatures[1].Signature = signer.Sign(vote.SignBytes("c"))
		alone := chain.NewVerifier("c").Vote(vote, vals, false)
		batched := chain.NewVerifier("c").Commit(commit, vals, 1, blockA, false)
		theirs := cmted25519.PubKey(key[:]).VerifySignature(vote.SignBytes("c"), vote.Signature[:])
		if theirs != valid || (alone == nil) != valid || (batched == nil) != valid {
			t.Errorf("key %v: alone %v, batched %v, CometBFT %v, want %v", key, alone, batched, theirs, valid)
		}
	}
}

func TestVerifierIsSafeForConcurrentUse(t *testing.T) {
	c, verifier := chaintest.New(t, 1, 1, 1, 1), chain.NewVerifier(chaintest.ChainID)
	var wg sync.WaitGroup
	for round := range int32(8) {
		commit := c.Commit(round/2, blockA)
		wg.Go(func() {
			if err := verifier.Commit(commit, c.State.Validators, 1, blockA, false); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
}

func TestPrintingAPrivateKeyShowsOnlyItsAddress(t *testing.T) {
	key := chaintest.Key(0)
	if got := fmt.Sprintf("%+v", key); strings.TrimPrefix(got, "private key of ") != key.PubKey().Address().String() {
		t.Errorf("a key prints as %s", got)
	}
}

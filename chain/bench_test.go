package chain_test

import (
	"slices"
	"testing"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func BenchmarkHundredValidators(b *testing.B) {
	c := chaintest.New(b, slices.Repeat([]int64{1}, 100)...)
	vals := c.State.Validators
	block, _, commit := c.Next()
	id, vote, warm := block.ID(), commit.Vote(0), chain.NewVerifier(chaintest.ChainID)
	for _, bench := range []struct {
		name string
		run  func()
	}{
		{"HeaderHash", func() { block.Header.Hash() }},
		{"CommitHash", func() { commit.Hash() }},
		{"VoteSignBytes", func() { vote.SignBytes(chaintest.ChainID) }},
		{"Rotate", func() { vals.Rotate(1) }},
		{"VerifyCommit/unseen", func() { check(b, chain.NewVerifier(chaintest.ChainID).Commit(commit, vals, 1, id, false)) }},
		{"VerifyCommit/seen", func() { check(b, warm.Commit(commit, vals, 1, id, false)) }},
	} {
		b.Run(bench.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				bench.run()
			}
		})
	}
}

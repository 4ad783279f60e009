package chain_test

import (
	"testing"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func TestRememberVouchesForNothingFalse(t *testing.T) {
	c := extendedChain(t, 1, 1, 1, 1)
	vals := c.State.Validators
	for want, forge := range map[string]func(*chain.Commit){
		"precommit of":    func(c *chain.Commit) { c.Signatures[3].Signature[0]++ },
		"extension of":    func(c *chain.Commit) { c.Signatures[3].Extension = []byte("forged") },
		"a bad signature": func(c *chain.Commit) { c.Round++ },
		"has address":     func(c *chain.Commit) { c.Signatures[3] = c.Signatures[0] },
	} {
		good, forged := c.Commit(0, blockA), c.Commit(0, blockA)
		forge(forged)
		for _, batch := range [][]*chain.Commit{{forged}, {good, forged}, {forged, good}} {
			verifier := chain.NewVerifier(chaintest.ChainID)
			verifier.Remember(batch, vals)
			wantError(t, verifier.Commit(forged, vals, 1, blockA, true), want)
			check(t, verifier.Commit(good, vals, 1, blockA, true))
		}
	}
}

func TestRememberTakesAWrongGuessAtTheValidators(t *testing.T) {
	c, verifier := chaintest.New(t, 1, 2, 3, 4), chain.NewVerifier(chaintest.ChainID)
	commit, guess := c.Commit(0, blockA), chaintest.New(t, 9, 1).State.Validators
	verifier.Remember([]*chain.Commit{{}, commit}, guess)
	wantError(t, verifier.Commit(commit, guess, 1, blockA, false), "4 entries for 2 validators")
	check(t, verifier.Commit(commit, c.State.Validators, 1, blockA, false))
}

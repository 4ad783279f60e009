package voting

import (
	"math/rand/v2"
	"testing"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// Only a set whose priorities are far apart, as after validators have come and gone, tells the two ways apart.
func TestSkippingRoundsGivesTheProposerThatPassingThroughThemGives(t *testing.T) {
	const round = 6
	c, random, telling := chaintest.New(t, 1000, 30, 5, 1), rand.New(rand.NewPCG(1, 1)), 0
	state := c.State
	for range 2000 {
		key := chaintest.Key(random.IntN(8)).PubKey()
		change := chain.ValidatorUpdate{PubKey: key, Power: 1 + random.Int64N(1<<random.IntN(11))}
		if _, isIn := state.Validators.IndexOf(key.Address()); isIn && state.Validators.Len() > 2 && random.IntN(2) == 0 {
			change.Power = 0
		}
		changed, err := state.Validators.Update([]chain.ValidatorUpdate{change})
		if err != nil {
			t.Fatal(err)
		}
		state.Validators = changed.Rotate(1)
		skipping, passing := New(state, nil, chain.Address{}, Timeouts{}, nobodyIsAbsent), New(state, nil, chain.Address{}, Timeouts{}, nobodyIsAbsent)
		skipping.enterRound(round)
		for r := range int32(round) {
			passing.enterRound(r + 1)
		}
		if got, want := skipping.Proposer().Address, passing.Proposer().Address; got != want {
			t.Fatalf("skipping gives %v, and passing %v", got, want)
		}
		if state.Validators.Rotate(round).Proposer().Address != passing.Proposer().Address {
			telling++
		}
	}
	if telling == 0 {
		t.Error("no set would have shown a rotation by several rounds at once")
	}
}

func nobodyIsAbsent(chain.Address) bool { return false }

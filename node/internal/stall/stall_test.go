package stall

import (
	"regexp"
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
)

func TestEachCauseIsNamed(t *testing.T) {
	c := chaintest.New(t, 40, 30, 20, 10)
	votes := func(by ...int) []*chain.Vote {
		all := make([]*chain.Vote, 4)
		for _, i := range by {
			all[i] = c.Vote(i, chain.Prevote, 0, chain.BlockID{})
		}
		return all
	}
	for want, change := range map[string]func(*Facts){
		`^too little power is voting: 50 of 100.*missing are node1 \w{8} \(30\), node2 \w{8} \(20\)$`: func(*Facts) {},
		`^too little power is voting: 40 of 100`: func(f *Facts) {
			f.Round.Rounds[0] = consensus.RoundVotes{Prevotes: votes(0, 1), Precommits: votes(0)}
		},
		`^no peers: its dials fail$`:          func(f *Facts) { f.Round.Peers, f.WhyAlone = nil, "its dials fail" },
		`^a peer says .* has sent block 1;`:   func(f *Facts) { f.Round.Peers[0].Height = 9 },
		`^waiting for the genesis time, \S+$`: func(f *Facts) { f.Now = c.Genesis.Time.Add(-time.Hour) },
		`^waiting for the genesis time, .*clock is 2h0m0s behind`: func(f *Facts) {
			f.Now, f.ClockOffset = c.Genesis.Time.Add(-time.Hour), -2*time.Hour
		},
		`^waiting for the application to answer Commit$`: func(f *Facts) {
			f.AppCall, f.AppWait, f.Round.Peers[0].Height = "Commit", time.Minute, 9
		},
		`^this validator is not signing: it is ahead$`: func(f *Facts) { f.DecidesAlone, f.Round.Peers, f.Silence = true, nil, "it is ahead" },
		`^3 rounds have failed; in the last, 70 of 100`: func(f *Facts) {
			f.Round.Round, f.Round.Step = 3, protocols.StepPropose
			f.Round.Rounds = []consensus.RoundVotes{{Prevotes: votes(0, 1)}, {Prevotes: votes(), Precommits: votes()}}
		},
		`^$`: func(f *Facts) { f.Round.Step = protocols.StepNewHeight },
		`^()$`: func(f *Facts) { // a follower of validators that rest
			f.Round.Peers[0].Step, f.Round.Rounds[0].Prevotes = protocols.StepNewHeight, votes()
		},
	} {
		f := Facts{Now: c.Genesis.Time.Add(time.Minute), Genesis: c.Genesis, InStep: time.Minute, Round: consensus.RoundState{
			State: c.State, Step: protocols.StepPrevote, CommitRound: -1,
			Rounds: []consensus.RoundVotes{{Prevotes: votes(0, 3), Precommits: votes()}},
			Peers:  []consensus.PeerRoundState{{Height: 1, Step: protocols.StepPrevote}},
		}}
		change(&f)
		if got := Explain(f); !regexp.MustCompile(want).MatchString(got) {
			t.Errorf("got %q, want %s", got, want)
		}
	}
}

package evidence

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	cmtevidence "github.com/cometbft/cometbft/evidence"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func TestEveryClaimOfTheLastPieceIsChecked(t *testing.T) {
	g := aged(100, 100)
	g.InitialHeight = 5
	f := newFixture(t, g)
	f.commit()
	first, genuine := f.DoubleVote(0, 0), f.DoubleVote(1, 0)
	f.commit()
	check(t, f.judge(first, genuine))

	both := func(change func(*chain.Vote)) func(*chain.Evidence) {
		return func(e *chain.Evidence) { change(e.VoteA); change(e.VoteB) }
	}
	for _, c := range []struct {
		want  string
		forge func(*chain.Evidence)
	}{
		{"bad signature", func(e *chain.Evidence) { e.VoteA.Signature[0]++ }},
		{"bad signature", func(e *chain.Evidence) { e.VoteB.Signature[0]++ }},
		{"bad signature", both(func(v *chain.Vote) { v.Round++ })},
		{"bad signature", both(func(v *chain.Vote) { v.Signature = f.Keys[1].Sign(v.SignBytes("another-chain")) })},
		{"bad signature", both(func(v *chain.Vote) { v.ValidatorIndex, v.ValidatorAddress = 2, f.Keys[2].PubKey().Address() })},
		{"has address", both(func(v *chain.Vote) { v.ValidatorAddress = f.Keys[2].PubKey().Address() })},
		{"out of range", both(func(v *chain.Vote) { v.ValidatorIndex = 3 })},
		{"starts at height 5", both(func(v *chain.Vote) { v.Height = 4; f.Sign(v) })},
		{"not committed yet", both(func(v *chain.Vote) { v.Height = 7; f.Sign(v) })},
		{"power of 3 out of 6", func(e *chain.Evidence) { e.ValidatorPower++ }},
		{"power of 2 out of 7", func(e *chain.Evidence) { e.TotalVotingPower++ }},
		{"but block 6 has", func(e *chain.Evidence) { e.Timestamp = e.Timestamp.Add(1) }},
	} {
		forged := clone(genuine)
		c.forge(forged)
		wantError(t, f.judge(first, forged), c.want)
		wantError(t, f.pool.Add(forged), c.want)
	}
	f.wantReaped()
}

func TestAgeIsCountedAsCometBFTCountsIt(t *testing.T) {
	for _, g := range []*chain.Genesis{aged(2, 5), aged(5, 2), aged(3, 3)} {
		f := newFixture(t, g)
		e := f.DoubleVote(0, 0)
		var expired bool
		for range 8 {
			f.commit()
			expired = cmtevidence.IsEvidenceExpired(f.State.LastHeight, f.State.LastTime, e.Height(), e.Timestamp, comet.Params(g.Params).Evidence)
			if invalid := f.judge(e); errors.Is(invalid, errExpired) != expired || !expired && invalid != nil {
				t.Fatalf("after block %d: got %v; expired should be %v", f.State.LastHeight, invalid, expired)
			}
		}
		if !expired {
			t.Fatal("it never expired")
		}
	}
}

func TestOffenceIsPunishedOnceWhateverTheVotes(t *testing.T) {
	f := newFixture(t, aged(100, 100))
	e, laterRound, accomplice := f.DoubleVote(0, 0), f.DoubleVote(0, 1), f.DoubleVote(1, 0)
	thirdVote := clone(e)
	thirdVote.VoteB = f.Vote(0, chain.Prevote, 0, chaintest.BlockID("third"))
	f.commit()
	before, laterHeight := f.State, f.DoubleVote(0, 0)
	f.commit(e)
	for _, again := range []*chain.Evidence{e, laterRound, thirdVote} {
		wantError(t, f.judge(again), "already committed, in block 2")
	}
	check(t, f.judge(accomplice, laterHeight))

	// A check may run while the store moves on.
	invalid, err := f.pool.check.Check(before, []*chain.Evidence{e})
	check(t, errors.Join(invalid, err))
}

func TestLargerMaxAgeRevivesNothingAndThenTakesEffect(t *testing.T) {
	f := newFixture(t, aged(2, 2))
	old := f.DoubleVote(0, 0)
	f.commit()
	borderline := f.DoubleVote(0, 0)
	for range 3 {
		f.commit()
	}
	f.commitWith(chain.Outcome{Params: &aged(10, 10).Params})
	for f.State.LastHeight <= 12 {
		wantError(t, f.judge(old), "too old")
		check(t, f.judge(borderline))
		f.commit()
	}
	wantError(t, f.judge(borderline), "too old")
}

// Two nodes follow a chain whose validators and maximum ages keep changing. One
// keeps everything. The other prunes all it may, crashes and rolls back.
func TestVerdictDoesNotDependOnPruningCrashesOrRollbacks(t *testing.T) {
	seen := map[error]int{}
	for seed := range uint64(2) {
		random := rand.New(rand.NewPCG(seed, 0))
		archive, pruned := newFixture(t, aged(3, 6)), newFixture(t, aged(3, 6))
		var offences []*chain.Evidence
		for range 40 {
			var o chain.Outcome
			if random.IntN(4) == 0 {
				o.Params = &aged(1+random.Int64N(12), 1+random.Int64N(12)).Params
			}
			if random.IntN(3) == 0 {
				o.ValidatorUpdates = []chain.ValidatorUpdate{{PubKey: chaintest.Key(random.IntN(5)).PubKey(), Power: 1 + random.Int64N(9)}}
			}
			var punished []*chain.Evidence
			for _, e := range offences {
				verdict := archive.judge(e)
				if other := pruned.judge(e); (verdict == nil) != (other == nil) || verdict != nil && verdict.Error() != other.Error() {
					t.Fatalf("seed %d, block %d: one node says %v, the other %v", seed, archive.State.Height(), verdict, other)
				}
				if verdict == nil && random.IntN(8) == 0 {
					punished = append(punished, e)
				}
				for _, kind := range []error{nil, errExpired, errPunished} {
					if errors.Is(verdict, kind) && e.Height() < pruned.store.Base() {
						seen[kind]++
					}
				}
				redated := *e
				redated.Timestamp = archive.State.LastTime.Add(time.Second)
				if pruned.judge(&redated) == nil {
					t.Fatalf("seed %d: a false time is accepted", seed)
				}
			}
			offences = append(offences, archive.DoubleVote(random.IntN(3), 0))
			archive.commitWith(o, punished...)

			if state, commit := pruned.State, pruned.LastCommit; state.LastHeight > 0 && random.IntN(4) == 0 {
				var open []*chain.Evidence
				for _, e := range offences[:len(offences)-1] {
					if pruned.judge(e) == nil {
						open = append(open, e)
					}
				}
				pruned.commitWith(chain.Outcome{Params: &aged(1, 1).Params}, open...)
				check(t, pruned.store.Prune(t.Context(), state.LastHeight))
				check(t, pruned.store.Rewind(state, true))
				pruned.SetState(state, commit)
				pruned.crash()
				for _, e := range open {
					check(t, pruned.judge(e))
				}
			}
			pruned.commitWith(o, punished...)
			check(t, pruned.store.Prune(t.Context(), pruned.State.LastHeight))
		}
		if _, err := pruned.store.BlockTime(20); err == nil {
			t.Errorf("seed %d: expired history is still there", seed)
		}
	}
	if len(seen) != 3 {
		t.Errorf("the verdicts on pruned heights were only %v", seen)
	}
}

type brokenHistory struct{ History }

func (brokenHistory) PunishedAt(chain.Offence) (int64, error) { return 0, errors.New("bad sector") }

func TestFailureOfTheStoreIsNoVerdict(t *testing.T) {
	f := newFixture(t, aged(100, 100))
	e := f.DoubleVote(0, 0)
	f.report(e)
	f.commit()
	f.pool.check.History = brokenHistory{f.store}
	invalid, err := f.pool.check.Check(f.State, []*chain.Evidence{e})
	check(t, invalid)
	wantError(t, err, "bad sector")
	_, err = f.pool.Reap(f.State)
	wantError(t, err, "bad sector")
	f.pool.check.History = f.store
	f.wantReaped(e)
}

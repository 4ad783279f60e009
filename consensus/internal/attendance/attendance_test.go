package attendance

import (
	"slices"
	"testing"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// rig follows a chain of four validators, of which the first may be left out of commits.
type rig struct {
	Book
	chain *chaintest.Chain
	first chain.Address
}

func newRig(t *testing.T) *rig {
	r := &rig{chain: chaintest.New(t, 1, 1, 1, 1)}
	r.first = r.chain.State.Validators.At(0).Address
	r.Enter(r.chain.State)
	return r
}

// pass decides heights, and counts those at which the first validator is absent.
func (r *rig) pass(heights int, signs bool) (absent int) {
	for range heights {
		if last := r.chain.LastCommit; last != nil {
			seen := &chain.Commit{Height: last.Height, Signatures: slices.Clone(last.Signatures)}
			if !signs {
				seen.Signatures[0] = chain.CommitSig{Flag: chain.SigAbsent}
			}
			r.SeeHead(&chain.Head{LastCommit: seen})
		}
		r.chain.Next()
		if r.Enter(r.chain.State); r.IsAbsent(r.first) {
			absent++
		}
	}
	return absent
}

func (r *rig) vote() *chain.Vote { return r.chain.Vote(0, chain.Prevote, 0, chain.BlockID{}) }

func TestSilentValidatorIsAbsentAtNearlyEveryHeightButNotAll(t *testing.T) {
	r := newRig(t)
	if absent := r.pass(20, true) + r.pass(gone-3, false); absent > 0 {
		t.Errorf("absent at %d heights too soon", absent)
	}
	if absent := r.pass(1000, false); absent < 985 || absent == 1000 {
		t.Errorf("absent at %d of 1,000 heights", absent)
	}
}

func TestSignOfLifeHoldsUntilATurnIsMissed(t *testing.T) {
	r := newRig(t)
	r.pass(5, true)
	old := r.vote()
	if r.HearVote(old) {
		t.Error("a punctual validator's vote is spread")
	}
	r.pass(20, false)
	if r.HearVote(old) || !r.IsAbsent(r.first) {
		t.Error("a vote from before the silence counts")
	}
	sign := r.vote()
	if !r.HearVote(sign) || r.HearVote(sign) {
		t.Error("a sign of life is not spread exactly once")
	}
	if absent := r.pass(repeatEvery, false); absent > 0 || !r.HearVote(r.vote()) {
		t.Errorf("absent at %d heights, or a later sign is not spread anew", absent)
	}
	if r.Missed(r.first); r.HearVote(sign) || !r.IsAbsent(r.first) {
		t.Error("a sign from before a missed turn counts")
	}
	if !r.HearVote(r.vote()) || r.IsAbsent(r.first) {
		t.Error("a vote after a missed turn does not count")
	}
}

func TestHeightsThatWereSyncedCountAgainstNobody(t *testing.T) {
	r := newRig(t)
	for range 2 * gone {
		r.chain.Next()
	}
	if r.Enter(r.chain.State); r.IsAbsent(r.first) {
		t.Error("absent")
	}
}

func TestEachWastedTurnDoublesTheWaitForTheNext(t *testing.T) {
	r := newRig(t)
	r.pass(gone, false)
	var believed []int
	for turn := range 200 {
		if r.Hear(r.first, r.height) {
			believed = append(believed, turn)
		}
		r.Missed(r.first)
	}
	if want := []int{0, 1, 3, 7, 15, 31, 63, 127, 191}; !slices.Equal(believed, want) {
		t.Errorf("believed at turns %v, want %v", believed, want)
	}
	if !r.HearVote(r.vote()) {
		t.Error("a signed vote is doubted for what a liar has said")
	}
}

func TestValidatorThatIsFarBehindIsNotWaitedFor(t *testing.T) {
	r := newRig(t)
	r.pass(2*maxLag, false)
	if r.Hear(r.first, r.height-maxLag-1) || !r.Hear(r.first, r.height-maxLag) {
		t.Error("the bound is elsewhere")
	}
}

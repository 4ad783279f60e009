package signer

import (
	"errors"
	"reflect"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

func pending(t *testing.T, err error) (p *signing.Pending) {
	t.Helper()
	if !errors.As(err, &p) {
		t.Fatalf("the key is not to be asked: %v", err)
	}
	return p
}

func TestRemoteKeyIsNeverAskedToGoBack(t *testing.T) {
	s, _ := openRemote(t, vfs.NewMem())
	_ = pending(t, s.SignVote(vote(chain.Prevote, 1, 0, 1), false))
	lock := vote(chain.Precommit, 1, 0, 1)
	lock.Extension = []byte("first")
	must(t, finish(s.SignVote(lock, true)))
	if err := s.SignVote(vote(chain.Prevote, 1, 0, 1), false); !errors.Is(err, chain.ErrSignRefused) || errors.Is(err, signing.ErrLeft) {
		t.Errorf("a prevote after its round's precommit: %v", err)
	}

	_ = pending(t, s.SignProposal(proposal(1, 1, 1)))
	must(t, s.SignVote(lock, true)) // the record has all that this needs
	lock.Extension = []byte("second")
	if err := s.SignVote(lock, true); !errors.Is(err, signing.ErrLeft) {
		t.Errorf("a new extension in a round that is over: %v", err)
	}
}

func TestAnswerThatComesAfterItsHeightIsKnownAsOurs(t *testing.T) {
	s, _ := openRemote(t, vfs.NewMem())
	late := vote(chain.Precommit, 1, 0, 1)
	errand := pending(t, s.SignVote(late, false))
	_ = pending(t, s.SignVote(vote(chain.Prevote, 2, 0, 2), false))
	must(t, errand.Ask(t.Context()))
	must(t, errors.Join(s.Witness(late, true), errand.Keep(), s.Witness(late, true)))
	expectStanding(t, s, signing.NoDoubt, 2, 2)
	if got := s.Recall(2); !reflect.DeepEqual(got, []chain.Vote{*vote(chain.Prevote, 2, 0, 2)}) {
		t.Errorf("recalled %+v", got)
	}
}

// A slot that rots must not take with it the record of a signature that has left.
func TestBothSlotsHaveAnIntentBeforeARemoteKeyIsAsked(t *testing.T) {
	fs := vfs.NewMem()
	s, _ := openRemote(t, fs)
	_ = pending(t, s.SignVote(vote(chain.Precommit, 1, 0, 1), false))
	for slot := range slotCount {
		data := contents(t, fs)
		data[pageOffset(slot, 0)+bodyOffset]++
		expectRefusal(t, open(t, diskWith(t, data)), vote(chain.Precommit, 1, 0, 2))
	}
}

func TestDoubtStopsARequestOnItsWay(t *testing.T) {
	s, key := openRemote(t, vfs.NewMem())
	errand := pending(t, s.SignVote(vote(chain.Prevote, 1, 0, 1), false))
	must(t, s.Witness(foreign(chain.Prevote, 1, 0, 2), true))
	if err := errand.Ask(t.Context()); !errors.Is(err, chain.ErrSignRefused) || key.asked > 0 {
		t.Errorf("asked %d times: %v", key.asked, err)
	}
}

func TestAnyErrorOfARemoteKeyIsAnOutage(t *testing.T) {
	s, key := openRemote(t, vfs.NewMem())
	key.answer = func(*chain.Vote) error { return errors.New("the vault is sealed") }
	if err := finish(s.SignVote(vote(chain.Prevote, 1, 0, 1), false)); !errors.Is(err, signing.ErrAway) {
		t.Error(err)
	}
}

func TestTroubleIsAStepThatKeepsFailing(t *testing.T) {
	s, key := openRemote(t, vfs.NewMem())
	key.answer = func(v *chain.Vote) error {
		v.ExtensionSignature = nil
		return nil
	}
	for height := int64(1); height <= 2; height++ {
		if sign(t, s, vote(chain.Prevote, height, 0, 1)); s.Trouble() != nil {
			t.Fatalf("after %d failures: %v", s.Failures(), s.Trouble())
		}
		_ = finish(s.SignVote(vote(chain.Precommit, height, 0, 1), true))
	}
	if sign(t, s, vote(chain.Prevote, 3, 0, 1)); !errors.Is(s.Trouble(), errNoExtension) || s.Failures() != 2 {
		t.Errorf("after %d failures: %v", s.Failures(), s.Trouble())
	}
	key.answer = nil
	if sign(t, s, vote(chain.Precommit, 3, 0, 1)); s.Trouble() != nil {
		t.Errorf("after a success: %v", s.Trouble())
	}
}

func TestSharedKeyAnswersForItselfAndLeavesADoubt(t *testing.T) {
	fs := vfs.NewCrashableMem()
	must(t, CreateFor(fs, testPath, testKey.PubKey(), signing.Unrecorded))
	s, err := OpenKnowing(fs, testPath, &remoteKey{Key: Local(testKey, testChain)}, testChain, Findings{IsShared: true, Floor: 1})
	must(t, err)
	expectStanding(t, afterPowerCut(t, fs), signing.Stale, 1, 2)
	expectRefusal(t, s, vote(chain.Prevote, 1, 0, 1))
	sign(t, s, vote(chain.Prevote, 2, 0, 1))

	must(t, s.Witness(foreign(chain.Precommit, 2, 0, 1), true))
	expectRefusal(t, s, vote(chain.Precommit, 2, 0, 0))
	sign(t, s, vote(chain.Prevote, 2, 1, 1))
	expectStanding(t, s, signing.NoDoubt, 2, 2)
	expectStanding(t, afterPowerCut(t, fs), signing.Stale, 2, 2)
}

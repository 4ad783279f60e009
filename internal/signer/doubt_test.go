package signer

import (
	"errors"
	"reflect"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// foreign returns a vote that another node has signed with the key.
func foreign(kind chain.VoteType, height int64, round int32, n byte) *chain.Vote {
	v := vote(kind, height, round, n)
	v.Timestamp = laterTime
	v.Signature = testKey.Sign(v.SignBytes(testChain))
	return v
}

func TestNothingIsSignedInDoubtOrBelowTheTrustedHeight(t *testing.T) {
	for doubt := signing.Vouched; doubt < signing.Elsewhere; doubt++ {
		fs := vfs.NewCrashableMem()
		s := create(t, fs)
		sign(t, s, vote(chain.Prevote, 1, 0, 1))
		must(t, errors.Join(s.Distrust(doubt), s.Distrust(doubt-1)))
		expectStanding(t, afterPowerCut(t, fs), doubt, 1, 1)
		expectRefusal(t, s, vote(chain.Prevote, 1, 0, 1))
		expectRefusal(t, s, vote(chain.Prevote, 9, 0, 1))

		must(t, s.Trust(5))
		s = afterPowerCut(t, fs)
		expectStanding(t, s, signing.NoDoubt, 1, 5)
		expectRefusal(t, s, vote(chain.Prevote, 4, 0, 1))
		must(t, s.Witness(foreign(chain.Prevote, 4, 0, 1), true))
		sign(t, s, vote(chain.Prevote, 5, 0, 1))
	}
}

func TestOnlyTheOperatorEndsElsewhere(t *testing.T) {
	s := create(t, vfs.NewMem())
	must(t, s.Witness(foreign(chain.Prevote, 3, 0, 1), true))
	if err := s.Trust(9); !errors.Is(err, chain.ErrSignRefused) {
		t.Errorf("Trust: %v", err)
	}
	if err := s.Allow(2); !errors.Is(err, ErrBelied) {
		t.Errorf("Allow below what was signed: %v", err)
	}
	expectStanding(t, s, signing.Elsewhere, 3, 3)
	must(t, s.Allow(0))
	expectStanding(t, s, signing.Stale, 3, 3)
	must(t, s.Allow(4))
	expectStanding(t, s, signing.Vouched, 3, 4)
}

func TestFloorIsKeptAndCannotBeVouchedAway(t *testing.T) {
	fs := vfs.NewCrashableMem()
	must(t, Create(fs, testPath))
	_, err := OpenKnowing(fs, testPath, Local(testKey, testChain), testChain, Findings{Floor: 7})
	must(t, err)
	s := afterPowerCut(t, fs)
	must(t, s.Witness(foreign(chain.Prevote, 7, 0, 1), false))
	if err := s.Allow(7); !errors.Is(err, ErrBelied) {
		t.Errorf("Allow at the floor: %v", err)
	}
	expectStanding(t, s, signing.NoDoubt, 7, 8)
	expectRefusal(t, s, vote(chain.Precommit, 7, 9, 1))
	sign(t, s, vote(chain.Prevote, 8, 0, 1))
}

func TestOwnVotesRaiseNoDoubt(t *testing.T) {
	fs := vfs.NewCrashableMem()
	s := create(t, fs)
	var votes []chain.Vote
	for height, rounds := range []int32{2, 2, historyMessages, 2, 2, 3} {
		for round := range rounds {
			for _, kind := range []chain.VoteType{chain.Prevote, chain.Precommit} {
				votes = append(votes, sign(t, s, vote(kind, int64(height+1), round, byte(round%2))))
			}
		}
		for _, s := range []*Signer{s, afterPowerCut(t, fs)} {
			for _, v := range votes {
				must(t, s.Witness(&v, true))
			}
			expectStanding(t, s, signing.NoDoubt, int64(height+1), int64(height+1))
		}
		if len(s.history.messages) > historyMessages {
			t.Fatalf("%d messages are kept", len(s.history.messages))
		}
	}
}

func TestVoteThatTheRecordDidNotMakeRaisesADoubt(t *testing.T) {
	for name, v := range map[string]*chain.Vote{
		"the same block at another time": foreign(chain.Prevote, 5, 1, 1),
		"another block, a height ago":    foreign(chain.Prevote, 4, 0, 2),
		"a step that was skipped":        foreign(chain.Prevote, 5, 0, 1),
		"a later height":                 foreign(chain.Prevote, 9, 0, 1),
	} {
		for isRecent, doubt := range map[bool]signing.Doubt{false: signing.Stale, true: signing.Elsewhere} {
			t.Run(name, func(t *testing.T) {
				fs := vfs.NewCrashableMem()
				s := create(t, fs)
				sign(t, s, vote(chain.Prevote, 4, 0, 1))
				sign(t, s, vote(chain.Prevote, 5, 1, 1))
				must(t, s.Witness(v, isRecent))
				before := contents(t, fs)
				if must(t, s.Witness(v, isRecent)); !reflect.DeepEqual(contents(t, fs), before) {
					t.Error("the vote was written twice")
				}
				expectStanding(t, afterPowerCut(t, fs), doubt, max(5, v.Height), max(5, v.Height))
			})
		}
	}
}

func TestVouchedRecordLearnsItsVotesAndItsLock(t *testing.T) {
	fs := vfs.NewCrashableMem()
	s := create(t, fs)
	must(t, s.Allow(5))
	last, lock := foreign(chain.Prevote, 5, 3, 0), foreign(chain.Precommit, 5, 2, 1)
	must(t, s.Witness(last, false))
	s = open(t, fs)
	must(t, errors.Join(s.Witness(lock, false), s.Witness(foreign(chain.Precommit, 5, 1, 2), false)))
	expectStanding(t, s, signing.Vouched, 5, 5)
	if got := afterPowerCut(t, fs).Recall(5); !reflect.DeepEqual(got, []chain.Vote{*lock, *last}) {
		t.Errorf("recalled %+v", got)
	}

	belied := afterPowerCut(t, fs)
	must(t, belied.Witness(foreign(chain.Prevote, 6, 0, 1), false))
	expectStanding(t, belied, signing.Stale, 6, 6)

	must(t, s.Trust(5))
	expectRefusal(t, s, vote(chain.Prevote, 5, 3, 1))
	sign(t, s, vote(chain.Precommit, 5, 3, 0))
}

func TestIntentIsDroppedOnceAnotherNodeHasSignedThere(t *testing.T) {
	s, key := openRemote(t, vfs.NewMem())
	key.answer = func(*chain.Vote) error { return signing.ErrAway }
	if err := finish(s.SignVote(vote(chain.Prevote, 1, 0, 1), false)); !errors.Is(err, signing.ErrAway) {
		t.Fatal(err)
	}
	key.answer = nil
	must(t, s.Witness(foreign(chain.Prevote, 1, 0, 1), true))
	expectStanding(t, s, signing.NoDoubt, 1, 1)
	must(t, errors.Join(s.Witness(foreign(chain.Prevote, 1, 0, 2), true), s.Allow(1), s.Trust(1)))
	expectRefusal(t, s, vote(chain.Prevote, 1, 0, 1))
}

func TestRecordThatNeverSignedPassesToAnotherKeyOrChain(t *testing.T) {
	otherKey := chain.PrivKeyFromSeed([32]byte{2})
	for _, c := range []struct {
		key       chain.PrivKey
		was, want signing.Doubt
	}{
		{testKey, signing.NoDoubt, signing.NoDoubt},
		{testKey, signing.Lost, signing.Untried},
		{testKey, signing.Unrecorded, signing.Unrecorded},
		{otherKey, signing.NoDoubt, signing.Untried},
	} {
		fs := vfs.NewMem()
		must(t, CreateFor(fs, testPath, c.key.PubKey(), c.was))
		_, err := OpenKnowing(fs, testPath, Local(c.key, "other-chain"), "other-chain", Findings{Floor: 9})
		must(t, err)
		expectStanding(t, open(t, fs), c.want, 0, 0)
	}
}

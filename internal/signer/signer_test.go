package signer

import (
	"crypto/ed25519"
	"errors"
	"reflect"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
)

func verifies(msg, signature []byte) bool {
	key := testKey.PubKey()
	return ed25519.Verify(key[:], msg, signature)
}

func TestAskingAgainGivesTheFirstTimestampAndSignature(t *testing.T) {
	fs := vfs.NewMem()
	s := create(t, fs)
	p := proposal(1, 0, 1)
	must(t, s.SignProposal(p))
	votes := []chain.Vote{sign(t, s, vote(chain.Prevote, 1, 0, 1)), sign(t, s, vote(chain.Precommit, 1, 0, 1))}

	for _, s := range []*Signer{s, open(t, fs)} {
		again := proposal(1, 0, 1)
		again.Timestamp = laterTime
		must(t, s.SignProposal(again))
		if *again != *p || !verifies(again.SignBytes(testChain), again.Signature[:]) {
			t.Errorf("got %+v, want a valid %+v", again, p)
		}
		for _, first := range votes {
			again := vote(first.Type, 1, 0, 1)
			again.Timestamp = laterTime
			if got := sign(t, s, again); !reflect.DeepEqual(got, first) || !verifies(got.SignBytes(testChain), got.Signature[:]) {
				t.Errorf("got %+v, want a valid %+v", got, first)
			}
		}
	}
}

func TestConflictsAndGoingBackAreRefused(t *testing.T) {
	s := create(t, vfs.NewMem())
	must(t, s.SignProposal(proposal(5, 2, 1)))
	sign(t, s, vote(chain.Prevote, 5, 2, 1))

	otherRoot := vote(chain.Prevote, 5, 2, 1)
	otherRoot.BlockID.Data.Root[5]++
	for name, v := range map[string]*chain.Vote{
		"another block":     vote(chain.Prevote, 5, 2, 2),
		"another data root": otherRoot,
		"nil":               vote(chain.Prevote, 5, 2, 0),
		"an earlier round":  vote(chain.Precommit, 5, 1, 1),
		"an earlier height": vote(chain.Precommit, 4, 9, 1),
	} {
		err := s.SignVote(v, true)
		if !errors.Is(err, chain.ErrSignRefused) || v.Signature != (chain.Signature{}) || v.ExtensionSignature != nil {
			t.Errorf("a vote for %s: %v, %+v", name, err, v)
		}
	}
	otherLock := proposal(5, 2, 1)
	otherLock.POLRound = 1
	for _, p := range []*chain.Proposal{proposal(5, 2, 2), proposal(5, 1, 1), otherLock} {
		if err := s.SignProposal(p); !errors.Is(err, chain.ErrSignRefused) || p.Signature != (chain.Signature{}) {
			t.Errorf("proposal %+v: %v", p, err)
		}
	}
	sign(t, s, vote(chain.Precommit, 5, 2, 1))
}

func TestMalformedMessagesAreNotSigned(t *testing.T) {
	s := create(t, vfs.NewMem())
	extendedPrevote := vote(chain.Prevote, 9, 0, 1)
	extendedPrevote.Extension = []byte("x")
	for i, err := range []error{
		s.SignVote(vote(0, 9, 0, 1), false),
		s.SignVote(vote(chain.Prevote, 0, 0, 1), false),
		s.SignVote(extendedPrevote, true),
		s.SignProposal(proposal(9, 0, 0)),
	} {
		if err == nil || errors.Is(err, chain.ErrSignRefused) {
			t.Errorf("message %d: %v", i, err)
		}
	}
	sign(t, s, vote(chain.Prevote, 1, 0, 1))
}

func TestOnlyPrecommitsForABlockAreExtended(t *testing.T) {
	s := create(t, vfs.NewMem())
	for _, v := range []*chain.Vote{vote(chain.Prevote, 1, 0, 1), vote(chain.Precommit, 1, 0, 0)} {
		if must(t, s.SignVote(v, true)); v.ExtensionSignature != nil {
			t.Errorf("%+v was extended", v)
		}
	}
	plain := sign(t, s, vote(chain.Precommit, 1, 1, 1))
	if plain.ExtensionSignature != nil {
		t.Error("a vote was extended unasked")
	}
	for _, extension := range []string{"", "first", "after a restart"} {
		v := vote(chain.Precommit, 1, 1, 1)
		v.Extension, v.Timestamp = []byte(extension), laterTime
		must(t, s.SignVote(v, true))
		if v.Signature != plain.Signature || !verifies(v.ExtensionSignBytes(testChain), v.ExtensionSignature) {
			t.Errorf("extension %q gave %+v", extension, v)
		}
	}
}

func TestRecallGivesTheLockAndTheLastRound(t *testing.T) {
	fs := vfs.NewCrashableMem()
	s := create(t, fs)
	expect := func(height int64, want ...chain.Vote) {
		t.Helper()
		restarted := afterPowerCut(t, fs)
		for _, intent := range restarted.Recall(height) {
			sign(t, restarted, &intent)
		}
		for _, s := range []*Signer{s, restarted} {
			if got := s.Recall(height); !reflect.DeepEqual(got, want) {
				t.Fatalf("recalled %+v, want %+v", got, want)
			}
		}
	}
	expect(0)
	expect(1)
	prevote := sign(t, s, vote(chain.Prevote, 1, 0, 1))
	lock := sign(t, s, vote(chain.Precommit, 1, 0, 1))
	must(t, s.SignProposal(proposal(1, 1, 1)))
	expect(1, prevote, lock)
	prevote = sign(t, s, vote(chain.Prevote, 1, 1, 0))
	expect(1, lock, prevote)
	expect(1, lock, prevote, sign(t, s, vote(chain.Precommit, 1, 1, 0)))
	expect(1, lock, sign(t, s, vote(chain.Precommit, 1, 2, 0)))
	expect(1, sign(t, s, vote(chain.Precommit, 1, 3, 2)))
	expect(2)
	expect(2, sign(t, s, vote(chain.Prevote, 2, 0, 3)))
	expect(1)
}

func TestClosedSignerSignsNothing(t *testing.T) {
	s := create(t, vfs.NewMem())
	must(t, s.Close())
	must(t, s.Close())
	if err := s.SignVote(vote(chain.Prevote, 1, 0, 1), false); !errors.Is(err, errClosed) {
		t.Errorf("got %v", err)
	}
}

func BenchmarkSignVote(b *testing.B) {
	b.Chdir(b.TempDir())
	s := create(b, vfs.Default)
	for height := int64(1); b.Loop(); height++ {
		sign(b, s, vote(chain.Prevote, height, 0, 1))
	}
	must(b, s.Close())
}

func TestProofGoesWithItsLock(t *testing.T) {
	fs := vfs.NewCrashableMem()
	s := create(t, fs)
	expect := func(height int64, want []*chain.Vote) {
		t.Helper()
		for _, s := range []*Signer{s, afterPowerCut(t, fs)} {
			if got := s.Proof(height); !reflect.DeepEqual(got, want) {
				t.Fatalf("a proof of %d prevotes, want %d", len(got), len(want))
			}
		}
	}
	first := vote(chain.Precommit, 1, 0, 1)
	must(t, s.SignLock(first, false, append(polka(first, 3), nil, vote(chain.Prevote, 1, 0, 0))))
	must(t, s.SignLock(first, true, nil))
	sign(t, s, vote(chain.Precommit, 1, 1, 0))
	expect(1, polka(first, 3))
	expect(2, nil)

	second := vote(chain.Precommit, 1, 2, 2)
	must(t, s.SignLock(second, false, nil))
	expect(1, nil)
	must(t, s.SignLock(second, false, polka(second, chain.MaxValidators)))
	expect(1, polka(second, chain.MaxValidators))

	sign(t, s, vote(chain.Prevote, 2, 0, 1))
	expect(1, nil)
	if must(t, s.Close()); len(contents(t, fs)) != minFileSize {
		t.Errorf("the file keeps %d bytes", len(contents(t, fs)))
	}
}

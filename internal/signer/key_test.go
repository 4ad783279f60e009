package signer

import (
	"context"
	"errors"
	"reflect"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// remoteKey signs with testKey, and then lets answer spoil the vote or fail.
type remoteKey struct {
	Key
	asked  int
	answer func(*chain.Vote) error
}

func (k *remoteKey) SignVote(ctx context.Context, v *chain.Vote, extend bool) error {
	k.asked++
	if err := k.Key.SignVote(ctx, v, extend); err != nil || k.answer == nil {
		return err
	}
	return k.answer(v)
}

func openRemote(t *testing.T, fs vfs.FS) (*Signer, *remoteKey) {
	t.Helper()
	key := &remoteKey{Key: Local(testKey, testChain)}
	must(t, Create(fs, testPath))
	s, err := OpenWith(fs, testPath, key, testChain)
	must(t, err)
	return s, key
}

func TestIntentAndProofAreDurableBeforeTheKeyIsAsked(t *testing.T) {
	fs := vfs.NewCrashableMem()
	s, key := openRemote(t, fs)
	var restarted *Signer
	key.answer = func(*chain.Vote) error {
		restarted = afterPowerCut(t, fs)
		return nil
	}
	lock := vote(chain.Precommit, 1, 0, 1)
	must(t, finish(s.SignLock(lock, false, polka(lock, 3))))
	if got := restarted.Recall(1); !reflect.DeepEqual(got, []chain.Vote{*vote(chain.Precommit, 1, 0, 1)}) || len(restarted.Proof(1)) != 3 {
		t.Fatalf("recalled %+v with a proof of %d", got, len(restarted.Proof(1)))
	}
	expectRefusal(t, restarted, vote(chain.Precommit, 1, 0, 0))
}

func TestKeyThatFailedIsAskedAgainForTheSameThingOnly(t *testing.T) {
	for _, failure := range []error{signing.ErrAway, chain.ErrSignRefused} {
		s, key := openRemote(t, vfs.NewMem())
		key.answer = func(*chain.Vote) error { return failure }
		v := vote(chain.Prevote, 1, 0, 1)
		if err := finish(s.SignVote(v, false)); !errors.Is(err, failure) || v.Signature != (chain.Signature{}) {
			t.Fatalf("%v: %+v", err, v)
		}
		key.answer = nil
		expectRefusal(t, s, vote(chain.Prevote, 1, 0, 2))
		for range 2 {
			v.Timestamp = laterTime
			if sign(t, s, v); !v.Timestamp.Equal(testTime) || !verifies(v.SignBytes(testChain), v.Signature[:]) || key.asked != 2 {
				t.Errorf("after %d questions: %+v", key.asked, v)
			}
		}
	}
}

func TestKeyIsAskedAgainOnlyForANewExtension(t *testing.T) {
	s, key := openRemote(t, vfs.NewMem())
	for _, extension := range []string{"a", "a", "b", "b"} {
		v := vote(chain.Precommit, 1, 0, 1)
		v.Extension = []byte(extension)
		if must(t, finish(s.SignVote(v, true))); !verifies(v.ExtensionSignBytes(testChain), v.ExtensionSignature) {
			t.Errorf("extension %q is badly signed", extension)
		}
	}
	if key.asked != 2 {
		t.Errorf("the key was asked %d times", key.asked)
	}
}

func TestOnlyTimestampAndSignaturesAreTakenFromAnAnswer(t *testing.T) {
	s, key := openRemote(t, vfs.NewMem())
	want := vote(chain.Precommit, 1, 0, 1)
	want.Timestamp = laterTime
	want.Signature = testKey.Sign(want.SignBytes(testChain))
	key.answer = func(v *chain.Vote) error {
		*v = chain.Vote{Timestamp: laterTime, Signature: want.Signature, ExtensionSignature: []byte("unasked")}
		return nil
	}
	if got := sign(t, s, vote(chain.Precommit, 1, 0, 1)); !reflect.DeepEqual(got, *want) || !reflect.DeepEqual(s.Recall(1)[0], *want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestBadAnswerIsARefusal(t *testing.T) {
	for name, spoil := range map[string]func(*chain.Vote){
		"another timestamp":      func(v *chain.Vote) { v.Timestamp = laterTime },
		"another block":          func(v *chain.Vote) { v.BlockID = block(2); v.Signature = testKey.Sign(v.SignBytes(testChain)) },
		"no extension signature": func(v *chain.Vote) { v.ExtensionSignature = nil },
		"another extension":      func(v *chain.Vote) { v.ExtensionSignature = v.Signature[:] },
		"a time out of range": func(v *chain.Vote) {
			v.Timestamp = testTime.AddDate(10000, 0, 0)
			v.Signature = testKey.Sign(v.SignBytes(testChain))
		},
	} {
		s, key := openRemote(t, vfs.NewMem())
		key.answer = func(v *chain.Vote) error { spoil(v); return nil }
		v := vote(chain.Precommit, 1, 0, 1)
		if err := finish(s.SignVote(v, true)); !errors.Is(err, chain.ErrSignRefused) || v.Signature != (chain.Signature{}) {
			t.Errorf("%s: %v", name, err)
		}
	}
	s, key := openRemote(t, vfs.NewMem())
	key.Key = Local(testKey, "other-chain")
	if err := finish(s.SignProposal(proposal(1, 0, 1))); !errors.Is(err, chain.ErrSignRefused) {
		t.Errorf("a proposal signed for another chain: %v", err)
	}
}

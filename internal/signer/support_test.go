package signer

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/durable"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

const (
	testPath  = "home/data/sign_state"
	testChain = "test-chain"
)

var (
	testKey   = chain.PrivKeyFromSeed([32]byte{1})
	testTime  = time.Unix(1_800_000_000, 5).UTC()
	laterTime = testTime.Add(time.Minute)
)

// failer is what testing.TB and rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func create(t failer, fs vfs.FS) *Signer {
	t.Helper()
	must(t, Create(fs, testPath))
	return open(t, fs)
}

func open(t failer, fs vfs.FS) *Signer {
	t.Helper()
	s, err := Open(fs, testPath, testKey, testChain)
	must(t, err)
	return s
}

// block returns a distinct id for each n, and the nil id for 0.
func block(n byte) chain.BlockID {
	if n == 0 {
		return chain.BlockID{}
	}
	return chain.BlockID{Hash: chain.Hash{n}, Data: chain.DataID{Rows: 2, Root: chain.Hash{n}}}
}

func vote(kind chain.VoteType, height int64, round int32, n byte) *chain.Vote {
	return &chain.Vote{
		Type: kind, Height: height, Round: round, BlockID: block(n), Timestamp: testTime,
		ValidatorAddress: testKey.PubKey().Address(), ValidatorIndex: 3,
	}
}

func proposal(height int64, round int32, n byte) *chain.Proposal {
	return &chain.Proposal{Height: height, Round: round, POLRound: -1, BlockID: block(n), Timestamp: testTime}
}

// finish asks a remote key, if err says that it has yet to be asked.
func finish(err error) error {
	var pending *signing.Pending
	if !errors.As(err, &pending) {
		return err
	}
	if err := pending.Ask(context.Background()); err != nil {
		return err
	}
	return pending.Keep()
}

func sign(t failer, s *Signer, v *chain.Vote) chain.Vote {
	t.Helper()
	must(t, finish(s.SignVote(v, false)))
	return *v
}

func contents(t failer, fs vfs.FS) []byte {
	t.Helper()
	f, err := fs.Open(testPath)
	must(t, err)
	defer f.Close()
	data, err := io.ReadAll(f)
	must(t, err)
	return data
}

// diskWith returns a filesystem whose state file holds data.
func diskWith(t failer, data []byte) *vfs.MemFS {
	t.Helper()
	fs := vfs.NewCrashableMem()
	must(t, durable.MakeDir(fs, fs.PathDir(testPath)))
	f, err := fs.Create(testPath, vfs.WriteCategoryUnspecified)
	must(t, err)
	_, err = f.Write(slices.Clone(data))
	must(t, errors.Join(err, f.Sync(), f.Close(), durable.SyncName(fs, testPath)))
	return fs
}

// polka returns that many prevotes behind a precommit, as Proof gives them.
func polka(lock *chain.Vote, size int) []*chain.Vote {
	votes := make([]*chain.Vote, size)
	for i := range votes {
		votes[i] = &chain.Vote{
			Type: chain.Prevote, Height: lock.Height, Round: lock.Round, BlockID: lock.BlockID, ValidatorIndex: int32(i),
			Timestamp: testTime.Add(time.Duration(i)), Signature: chain.Signature{byte(i), byte(i >> 8), 63: byte(lock.Round + 1)},
		}
	}
	return votes
}

func expectStanding(t failer, s *Signer, doubt signing.Doubt, signed, lowest int64) {
	t.Helper()
	if got, want := s.Standing(), (signing.Standing{Doubt: doubt, Signed: signed, Lowest: lowest}); got != want {
		t.Fatalf("standing %+v, want %+v", got, want)
	}
}

func expectRefusal(t failer, s *Signer, v *chain.Vote) {
	t.Helper()
	if err := s.SignVote(v, false); !errors.Is(err, chain.ErrSignRefused) || v.Signature != (chain.Signature{}) {
		t.Fatalf("asked for %+v: %v", v, err)
	}
}

// afterPowerCut opens what a power cut would leave of fs.
func afterPowerCut(t failer, fs *vfs.MemFS) *Signer {
	t.Helper()
	return open(t, fs.CrashClone(vfs.CrashCloneCfg{}))
}

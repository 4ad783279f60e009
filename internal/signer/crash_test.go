package signer

import (
	"errors"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"pgregory.net/rapid"

	"github.com/rowcast/rowcast/chain"
)

// beforeWrites calls hook before each operation that changes fs, and fails the
// operation if hook does.
func beforeWrites(fs vfs.FS, hook func(errorfs.OpKind) error) vfs.FS {
	return errorfs.Wrap(fs, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsRead || op.Kind == errorfs.OpFileClose {
			return nil
		}
		return hook(op.Kind)
	}))
}

// cuttingPower shows check what a power cut may leave of mem, before each write.
func cuttingPower(mem *vfs.MemFS, check func(vfs.FS)) vfs.FS {
	rng := rand.New(rand.NewPCG(1, 2))
	return beforeWrites(mem, func(errorfs.OpKind) error {
		for _, percent := range []int{0, 30, 50, 70, 100} {
			check(mem.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: percent, RNG: rng}))
		}
		return nil
	})
}

func TestPowerCutAtEveryWriteLeavesALockWithItsProof(t *testing.T) {
	sizes := []int{3, 200, 120, 4, 300}
	mem := vfs.NewCrashableMem()
	must(t, Create(mem, testPath))
	released := int32(-1)
	s := open(t, cuttingPower(mem, func(fs vfs.FS) {
		s := open(t, fs)
		votes := s.Recall(1)
		if len(votes) == 0 && released < 0 {
			return
		}
		if lock := &votes[0]; lock.Round < released || !reflect.DeepEqual(s.Proof(1), polka(lock, sizes[lock.Round])) {
			t.Fatalf("after round %d, the lock is of round %d with a proof of %d", released, lock.Round, len(s.Proof(1)))
		}
	}))
	for round, size := range sizes {
		lock := vote(chain.Precommit, 1, int32(round), byte(round+1))
		must(t, s.SignLock(lock, false, polka(lock, size)))
		released = lock.Round
	}
	must(t, s.Close())
}

func TestPowerCutAtEveryWriteForgetsNoReleasedVote(t *testing.T) {
	mem := vfs.NewCrashableMem()
	rng := rand.New(rand.NewPCG(1, 2))
	created := false
	var released *chain.Vote
	cut := func(errorfs.OpKind) error {
		for _, percent := range []int{0, 50, 100} {
			fs := mem.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: percent, RNG: rng})
			s, err := Open(fs, testPath, testKey, testChain)
			if !created && errors.Is(err, os.ErrNotExist) {
				s, err = create(t, fs), nil
			}
			must(t, err)
			if released == nil {
				continue
			}
			if err := s.SignVote(vote(released.Type, 1, 0, 2), false); !errors.Is(err, chain.ErrSignRefused) {
				t.Fatalf("a conflicting %v: %v", released.Type, err)
			}
			again := *released
			again.Timestamp = laterTime
			if got := sign(t, s, &again); !reflect.DeepEqual(got, *released) {
				t.Fatalf("sent again as %+v, want %+v", got, released)
			}
		}
		return nil
	}
	fs := beforeWrites(mem, cut)
	must(t, Create(fs, testPath))
	created = true
	for _, kind := range []chain.VoteType{chain.Prevote, chain.Precommit} {
		v := sign(t, open(t, fs), vote(kind, 1, 0, 1))
		released = &v
		must(t, cut(0))
	}
}

func TestOpenSyncsAStateThatWasMovedIntoPlace(t *testing.T) {
	mem := vfs.NewCrashableMem()
	must(t, Create(mem, testPath))
	must(t, Create(mem, "elsewhere/state"))
	must(t, mem.Rename("elsewhere/state", testPath))
	sign(t, open(t, mem), vote(chain.Prevote, 1, 0, 1))
	if got := open(t, mem.CrashClone(vfs.CrashCloneCfg{})).Recall(1); len(got) != 1 {
		t.Errorf("the power cut brought back the older file: recalled %v", got)
	}
}

func TestSignatureCostsOneSync(t *testing.T) {
	var ops []errorfs.OpKind
	s := create(t, beforeWrites(vfs.NewMem(), func(kind errorfs.OpKind) error {
		ops = append(ops, kind)
		return nil
	}))
	ops = nil
	sign(t, s, vote(chain.Prevote, 1, 0, 1))
	sign(t, s, vote(chain.Prevote, 1, 0, 1))
	if want := []errorfs.OpKind{errorfs.OpFileWriteAt, errorfs.OpFileSyncData, errorfs.OpFileWriteAt}; !slices.Equal(ops, want) {
		t.Errorf("operations %v, want %v", ops, want)
	}
}

func TestDiskErrorIsPermanentAndReleasesNothing(t *testing.T) {
	var fault error
	s := create(t, beforeWrites(vfs.NewMem(), func(errorfs.OpKind) error { return fault }))
	fault = errorfs.ErrInjected
	for height := int64(1); height <= 2; height++ {
		v := vote(chain.Precommit, height, 0, 1)
		err := s.SignVote(v, true)
		if !errors.Is(err, errorfs.ErrInjected) || v.Signature != (chain.Signature{}) || v.ExtensionSignature != nil {
			t.Errorf("height %d: %v, %+v", height, err, v)
		}
		fault = nil
	}
}

// crashModel is a validator that is asked to sign anything, on a machine that
// dies at any write.
type crashModel struct {
	disk       *vfs.MemFS
	writesLeft int   // until the process dies
	dirty      []int // slots written since the last sync
	signer     *Signer
	height     int64
	released   map[position]string // sign bytes
}

func (m *crashModel) inject(op errorfs.Op) error {
	if op.Kind != errorfs.OpFileWriteAt && op.Kind != errorfs.OpFileSync && op.Kind != errorfs.OpFileSyncData {
		return nil
	}
	if m.writesLeft--; m.writesLeft < 0 {
		return errorfs.ErrInjected
	}
	switch {
	case op.Kind == errorfs.OpFileWriteAt && op.Path == testPath:
		m.dirty = append(m.dirty, int(op.Offset/pageSize))
	case op.Path == testPath, op.Path == m.disk.PathDir(testPath): // the latter follows a new file
		m.dirty = nil
	}
	return nil
}

// cutPower keeps, loses or tears each slot that was written but not synced.
func (m *crashModel) cutPower(t *rapid.T) {
	rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	m.disk = m.disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50, RNG: rng})
	f, err := m.disk.OpenReadWrite(testPath, vfs.WriteCategoryUnspecified)
	must(t, err)
	for _, i := range m.dirty {
		if rng.IntN(2) == 0 {
			_, err := f.WriteAt([]byte("torn"), int64(i*pageSize+rng.IntN(pageSize-4)))
			must(t, err)
		}
	}
	must(t, errors.Join(f.Sync(), f.Close()))
	m.dirty = nil
}

func (m *crashModel) restart(t *rapid.T) {
	if rapid.Bool().Draw(t, "power cut") {
		m.cutPower(t)
	}
	m.writesLeft = rapid.IntRange(0, 20).Draw(t, "writes")
	var err error
	m.signer, err = Open(errorfs.Wrap(m.disk, errorfs.InjectorFunc(m.inject)), testPath, testKey, testChain)
	if !errors.Is(err, errorfs.ErrInjected) {
		must(t, err)
	}
}

func (m *crashModel) sign(t *rapid.T) {
	if m.signer == nil {
		m.restart(t)
		return
	}
	at := position{
		Height: max(1, m.height+rapid.Int64Range(-1, 1).Draw(t, "height")),
		Round:  rapid.Int32Range(0, 1).Draw(t, "round"),
		Step:   rapid.SampledFrom([]step{stepPropose, stepPrevote, stepPrecommit}).Draw(t, "step"),
	}
	signBytes, err := m.ask(at, rapid.ByteRange(0, 2).Draw(t, "block"), rapid.Int64Range(0, 1).Draw(t, "time"))
	switch {
	case errors.Is(err, chain.ErrSignRefused):
	case errors.Is(err, errorfs.ErrInjected):
		m.signer = nil
	default:
		must(t, err)
		if first, ok := m.released[at]; ok && first != string(signBytes) {
			t.Fatalf("signed the %v twice", at)
		}
		m.released[at], m.height = string(signBytes), at.Height
	}
}

func (m *crashModel) ask(at position, n byte, seconds int64) ([]byte, error) {
	if at.Step == stepPropose {
		p := proposal(at.Height, at.Round, n+1)
		p.Timestamp = time.Unix(seconds, 0)
		err := m.signer.SignProposal(p)
		return p.SignBytes(testChain), err
	}
	v := vote(at.voteType(), at.Height, at.Round, n)
	v.Timestamp = time.Unix(seconds, 0)
	err := m.signer.SignVote(v, false)
	return v.SignBytes(testChain), err
}

// check tries to contradict each released message, on a copy of the disk.
func (m *crashModel) check(t *rapid.T) {
	probe := crashModel{signer: open(t, m.disk.CrashClone(vfs.CrashCloneCfg{}))}
	for at := range m.released {
		if _, err := probe.ask(at, 9, 0); !errors.Is(err, chain.ErrSignRefused) {
			t.Fatalf("a conflicting %v: %v", at, err)
		}
	}
}

func TestNeverSignsTwiceAcrossCrashes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := &crashModel{disk: vfs.NewCrashableMem(), released: map[position]string{}}
		must(t, Create(m.disk, testPath))
		t.Repeat(map[string]func(*rapid.T){"sign": m.sign, "sign more": m.sign, "restart": m.restart, "": m.check})
	})
}

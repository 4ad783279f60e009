package wal

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

func TestRecordsOfTheLiveHeightSurviveRestartsOnDisk(t *testing.T) {
	t.Chdir(t.TempDir())
	long := strings.Repeat("x", 2*growth)
	l := open(t, vfs.Default, 1)
	write(t, l, 1, "old")
	write(t, l, 2, "a", "", long)
	l.Append(2, []byte("synced by Close"))
	must(t, l.Close())
	must(t, l.Close())
	if err := l.Sync(); !errors.Is(err, errClosed) {
		t.Errorf("Sync after Close: %v", err)
	}

	l = open(t, vfs.Default, 2, "a", "", long, "synced by Close")
	write(t, l, 2, "b")
	must(t, l.Close())
	must(t, open(t, vfs.Default, 2, "a", "", long, "synced by Close", "b").Close())
	must(t, open(t, vfs.Default, 3).Close())
}

func TestOnlySyncTouchesTheDiskAndOnlyOnce(t *testing.T) {
	var ops []errorfs.OpKind
	l := open(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		ops = append(ops, op.Kind)
		return nil
	})), 1)
	ops = nil
	must(t, l.Sync())
	write(t, l, 1, "a", "b", "c")
	must(t, l.Sync())
	l.Append(1, []byte("d"))
	if want := []errorfs.OpKind{errorfs.OpFileWriteAt, errorfs.OpFileSyncData}; !slices.Equal(ops, want) {
		t.Errorf("operations %v, want %v", ops, want)
	}
}

func TestRecordsOfDecidedHeightsAreNotWritten(t *testing.T) {
	fs := vfs.NewMem()
	l := open(t, fs, 1)
	l.Append(1, []byte("superseded"))
	l.Append(2, []byte("live"))
	write(t, l, 1, "late")
	data := contents(t, l)
	open(t, diskWith(t, data), 1)
	open(t, diskWith(t, data), 2, "live")
}

func TestGoingBackAHeightForgetsTheLaterOne(t *testing.T) {
	fs := vfs.NewMem()
	l := open(t, fs, 1)
	write(t, l, 1, "one")
	write(t, l, 2, "first run")
	write(t, open(t, fs, 1, "one"), 2, "second run")
	open(t, fs, 2, "second run")
}

func TestFileIsReplacedOnlyBetweenHeights(t *testing.T) {
	fs := vfs.NewCrashableMem()
	l := open(t, fs, 1)
	big := strings.Repeat("x", rotateSize)
	write(t, l, 1, big)
	write(t, l, 1, "same height")
	open(t, fs.CrashClone(vfs.CrashCloneCfg{}), 1, big, "same height")

	write(t, l, 2, "next height")
	write(t, l, 2, "more")
	info, err := fs.Stat(testPath)
	must(t, err)
	if info.Size() > 2*growth {
		t.Errorf("the file still has %d bytes", info.Size())
	}
	open(t, fs.CrashClone(vfs.CrashCloneCfg{}), 2, "next height", "more")
}

func TestPowerCutAtEveryWriteKeepsWhatWasSynced(t *testing.T) {
	mem := vfs.NewCrashableMem()
	rng := rand.New(rand.NewPCG(1, 2))
	var height int64 = 1
	var synced, syncing []string
	cuts := 0
	cut := func() {
		for _, percent := range []int{0, 50, 100} {
			cuts++
			_, records, err := Open(mem.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: percent, RNG: rng}), testDir, height)
			must(t, err)
			if got := asStrings(records); !slices.Equal(got, synced) && !slices.Equal(got, slices.Concat(synced, syncing)) {
				t.Fatalf("cut %d left %.20q, want %.20q and all or none of %.20q", cuts, got, synced, syncing)
			}
		}
	}
	fs := errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			cut()
		}
		return nil
	}))

	l := open(t, fs, height)
	add := func(records ...string) {
		syncing = records
		write(t, l, height, records...)
		synced, syncing = append(synced, records...), nil
		cut()
	}
	add("a", "b")
	add(strings.Repeat("several blocks", 2000), "c")
	l = open(t, fs, height, synced...)
	add(strings.Repeat("x", rotateSize))
	height, synced = 2, nil
	add("starts a new file", "d")
	add("e")
}

func TestOpenMakesTheRecordsOfAKilledProcessDurable(t *testing.T) {
	mem := vfs.NewCrashableMem()
	l := open(t, mem, 1)
	_, err := l.file.WriteAt(encodeFrame(l.file.salt, l.file.end, 1, appendRecord(nil, []byte("cached"))), l.file.end)
	must(t, err)
	open(t, mem, 1, "cached")
	open(t, mem.CrashClone(vfs.CrashCloneCfg{}), 1, "cached")
}

func TestEverySyncFailsAfterAnError(t *testing.T) {
	for _, kind := range []errorfs.OpKind{errorfs.OpFileWriteAt, errorfs.OpFileSyncData} {
		failing := false
		l := open(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
			if failing && op.Kind == kind {
				return errorfs.ErrInjected
			}
			return nil
		})), 1)
		l.Append(1, []byte("a"))
		failing = true
		first := l.Sync()
		failing = false
		idle := l.Sync()
		l.Append(2, []byte("b"))
		for _, err := range []error{first, idle, l.Sync()} {
			if !errors.Is(err, errorfs.ErrInjected) || !strings.Contains(err.Error(), testPath) {
				t.Errorf("after a failure of operation %d: %v", kind, err)
			}
		}
		must(t, l.Close()) // the failure has been told already
	}
}

func BenchmarkSync(b *testing.B) {
	l, _, err := Open(vfs.Default, b.TempDir(), 1)
	must(b, err)
	record := make([]byte, 200)
	for i := int64(0); b.Loop(); i++ {
		for range 4 {
			l.Append(1+i/3, record)
		}
		must(b, l.Sync())
	}
	must(b, l.Close())
}

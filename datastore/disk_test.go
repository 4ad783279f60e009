package datastore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/record"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	ds "github.com/ipfs/go-datastore"
)

// churn takes a store through opening, logs, flushes, a compaction and closing,
// and counts the values that it was told are durable.
func churn(ctx context.Context, o Options) (durable int, err error) {
	s, err := Open("data/db", o)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	app := s.Namespace("app")
	for i := range 3 {
		// The shared key makes tables overlap, so that a compaction rewrites them.
		if err := errors.Join(app.Put(ctx, churnKey(i), churnValue(i)), app.Put(ctx, ds.NewKey("shared"), nil), s.Sync()); err != nil {
			return durable, err
		}
		durable++
		if i < 2 {
			if err := s.db.DB.Flush(); err != nil {
				return durable, err
			}
		}
	}
	return durable, s.db.compact(ctx, under("/"))
}

func churnKey(i int) ds.Key   { return ds.NewKey(fmt.Sprint(i)) }
func churnValue(i int) []byte { return randomTxs(byte(i), 1, 40<<10)[0] }

func TestEveryFailedWriteIsReportedAndLosesNothingDurable(t *testing.T) {
	for n := int64(1); ; n++ {
		files := vfs.NewCrashableMem()
		var writes atomic.Int64
		var failed atomic.Pointer[errorfs.Op]
		// Only one write fails, so any that followed it would reach the files.
		once := errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind.ReadOrWrite() == errorfs.OpIsRead || op.Kind == errorfs.OpFilePreallocate || writes.Add(1) != n {
				return nil
			}
			failed.Store(&op)
			return syscall.ENOSPC
		})
		durable, err := churn(t.Context(), Options{FS: errorfs.Wrap(files, once)})
		if failed.Load() == nil {
			if check(t, err); n < 50 {
				t.Errorf("there were only %d writes", n)
			}
			return
		}
		if !errors.Is(err, syscall.ENOSPC) || errors.Is(err, ErrDamaged) || strings.Contains(err.Error(), "in use") {
			t.Fatalf("after a failure of %+v: %v", failed.Load(), err)
		}
		for _, after := range []vfs.FS{files.CrashClone(vfs.CrashCloneCfg{}), files} {
			s := open(t, after)
			for i := range durable {
				if got, err := s.Namespace("app").Get(t.Context(), churnKey(i)); err != nil || !slices.Equal(got, churnValue(i)) {
					t.Fatalf("after a failure of %+v, value %d is lost: %v", failed.Load(), i, err)
				}
			}
			check(t, s.Close())
		}
	}
}

func TestWriterThatWaitsForAFlushHearsThatTheDiskIsFull(t *testing.T) {
	release, heard := make(chan struct{}), make(chan error, 1)
	stuck := errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind != errorfs.OpFileWrite || !isTable(op.Path) {
			return nil
		}
		<-release
		return syscall.ENOSPC
	})
	s := must(Open("db", Options{FS: errorfs.Wrap(vfs.NewMem(), stuck), OnFailure: func(err error) { heard <- err }}))
	refused := make(chan error)
	go func() {
		var err error
		for i, value := 0, make([]byte, 1<<20); i < 200 && err == nil; i++ {
			err = s.Namespace("app").Put(t.Context(), churnKey(i), value)
		}
		refused <- err
	}()
	for !s.db.disk.stalled.Load() {
		select {
		case err := <-refused:
			t.Fatalf("the writer never waited: %v", err)
		case <-time.After(time.Millisecond):
		}
	}
	close(release)
	for _, err := range []error{<-refused, <-heard, s.Sync(), s.Close()} {
		if !errors.Is(err, syscall.ENOSPC) {
			t.Errorf("got %v, want a full disk", err)
		}
	}
}

func TestBriefLackOfDescriptorsIsOutlasted(t *testing.T) {
	var creates atomic.Int64
	scarce := errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpCreate && creates.Add(1)%4 == 0 {
			return syscall.EMFILE
		}
		return nil
	})
	_, err := churn(t.Context(), Options{FS: errorfs.Wrap(vfs.NewMem(), scarce)})
	check(t, err)
}

func TestManifestIsFoundWhicheverNewNamesAPowerCutKeeps(t *testing.T) {
	files, random := vfs.NewCrashableMem(), rand.New(rand.NewPCG(1, 2))
	check(t, open(t, files).Close())
	var left []vfs.FS
	var mu sync.Mutex
	cutter := errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			mu.Lock()
			defer mu.Unlock()
			for range 20 {
				left = append(left, files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50, RNG: random}))
			}
		}
		return nil
	})
	check(t, open(t, errorfs.Wrap(files, cutter)).Close())
	if len(left) == 0 {
		t.Fatal("nothing was written")
	}
	for _, after := range left {
		check(t, checkManifest(after, "data/db", true))
	}
}

func TestManifestOfManyBlocksMayBeTornButNotDamaged(t *testing.T) {
	var manifest bytes.Buffer
	w := record.NewWriter(&manifest)
	// The first leaves too little of its block for a header, and the last spans three.
	for i, size := range []int{manifestBlockSize - chunkHeaderSize - 3, 100, 40_000, 100, 70_000} {
		must(w.WriteRecord(randomTxs(byte(i), 1, size)[0]))
	}
	check(t, w.Close())
	for offset, isDamage := range map[int]bool{
		0: true, manifestBlockSize + 5: true, 70_000: true, manifest.Len() - 60_000: false, manifest.Len() - 1: false,
	} {
		files, data := vfs.NewMem(), slices.Clone(manifest.Bytes())
		data[offset] ^= 1
		must(must(files.Create("m", vfs.WriteCategoryUnspecified)).Write(data))
		if err := checkChunks(files, "m"); (err != nil) != isDamage {
			t.Errorf("with byte %d changed: %v", offset, err)
		}
	}
}

func TestValueThatFailsItsChecksumIsAnErrorAndFailsTheStore(t *testing.T) {
	files, heard := vfs.NewMem(), make(chan error, 1)
	_, err := churn(t.Context(), Options{FS: files})
	check(t, err)
	for _, name := range must(files.List("data/db")) {
		if strings.HasSuffix(name, ".blob") {
			must(files.UnsafeGetFileDataBuffer("data/db/" + name))[100] ^= 1
		}
	}
	s := must(Open("data/db", Options{FS: files, OnFailure: func(err error) { heard <- err }}))
	_, err = s.Namespace("app").Get(t.Context(), churnKey(0))
	for _, err := range []error{err, <-heard, s.Sync(), s.Close()} {
		if !errors.Is(err, ErrDamaged) {
			t.Errorf("got %v, want damage", err)
		}
	}
}

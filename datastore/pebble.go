package datastore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

func pebbleOptions(files vfs.FS, log pebbleLog) *pebble.Options {
	o := &pebble.Options{
		FS:     lockNamer{files},
		Logger: log,
		// Named, so that upgrading Pebble never changes the files by itself.
		FormatMajorVersion: pebble.FormatValueSeparation,
		// Memtables are charged to the cache, and both grow only with use.
		CacheSize:                   64 << 20,
		MemTableSize:                16 << 20,
		MemTableStopWritesThreshold: 4,
		L0StopWritesThreshold:       48,
	}
	// Rows and signatures hardly compress, and trying costs every write.
	o.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	o.Levels[0].FilterPolicy = bloom.FilterPolicy(10) // the other levels inherit it

	// Large values go to blob files, which compactions refer to instead of copying.
	o.Experimental.ValueSeparationPolicy = func() pebble.ValueSeparationPolicy {
		return pebble.ValueSeparationPolicy{
			Enabled:     true,
			MinimumSize: 2 << 10,
			// Rows arrive in key order, so many references cost no locality.
			MaxBlobReferenceDepth: 100,
			RewriteMinimumAge:     5 * time.Minute,
			TargetGarbageRatio:    0.1,
		}
	}
	return o
}

// lockNamer explains a failure to take the directory's lock, which the system
// reports only as "resource temporarily unavailable".
type lockNamer struct{ vfs.FS }

func (l lockNamer) Lock(name string) (io.Closer, error) {
	lock, err := l.FS.Lock(name)
	if _, uncreatable := errors.AsType[*fs.PathError](err); err != nil && !uncreatable {
		return nil, fmt.Errorf("it is in use by another process; is a node already running on it? (%w)", err)
	}
	return lock, err
}

// pebbleLog sends Pebble's messages to slog.
type pebbleLog struct{ log *slog.Logger }

func (l pebbleLog) Infof(format string, args ...any) {
	l.log.Debug("pebble", "message", fmt.Sprintf(format, args...))
}

func (l pebbleLog) Errorf(format string, args ...any) {
	l.log.Error("pebble", "message", fmt.Sprintf(format, args...))
}

// Fatalf ends the process. Pebble calls it when a write fails, as on a full
// disk, and cannot go on or even be closed afterwards.
func (l pebbleLog) Fatalf(format string, args ...any) {
	log := l.log
	if !log.Enabled(context.Background(), slog.LevelError) {
		log = slog.New(slog.NewTextHandler(os.Stderr, nil))
	}
	log.Error("the datastore failed; exiting", "cause", fmt.Sprintf(format, args...))
	os.Exit(1)
}

// exitOnPanic is deferred around writes. Pebble reports some failed writes by
// panicking with its locks held, so a caller that recovered would leave a node
// that hangs but looks alive.
func (l pebbleLog) exitOnPanic() {
	cause := recover()
	if err, ok := cause.(error); ok && errors.Is(err, pebble.ErrClosed) {
		panic(err) // the caller's bug, and no lock is held
	}
	if cause != nil {
		l.Fatalf("%v", cause)
	}
}

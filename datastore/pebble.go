package datastore

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

func pebbleOptions(files vfs.FS, log pebbleLog) *pebble.Options {
	o := &pebble.Options{
		FS:     files,
		Logger: log,
		// Named, so that upgrading Pebble never changes the files by itself.
		FormatMajorVersion: pebble.FormatValueSeparation,
		// Memtables are charged to the cache, so it has room for more than all of
		// them. Both grow only with use.
		CacheSize:                   80 << 20,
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

// pebbleLog sends Pebble's messages to slog.
type pebbleLog struct{ log *slog.Logger }

func (l pebbleLog) Infof(format string, args ...any) {
	l.log.Debug("pebble", "message", fmt.Sprintf(format, args...))
}

func (l pebbleLog) Errorf(format string, args ...any) {
	l.log.Error("pebble", "message", fmt.Sprintf(format, args...))
}

// Fatalf ends the process. After a failed write, as on a full disk, Pebble
// cannot go on or even be closed.
func (l pebbleLog) Fatalf(format string, args ...any) {
	log := l.log
	if !log.Enabled(context.Background(), slog.LevelError) {
		log = slog.New(slog.NewTextHandler(os.Stderr, nil))
	}
	log.Error("the datastore failed; exiting", "cause", fmt.Sprintf(format, args...))
	os.Exit(1)
}

package datastore

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
)

const (
	memtableBytes     = 16 << 20
	largestTableBytes = 128 << 20
)

func pebbleOptions(files *disk, log pebbleLog) *pebble.Options {
	o := &pebble.Options{
		FS:     files,
		Logger: log,
		EventListener: &pebble.EventListener{
			DataCorruption:  func(info pebble.DataCorruptionInfo) { files.fail(corruption(info)) },
			WriteStallBegin: func(pebble.WriteStallBeginInfo) { files.stalled.Store(true) },
			WriteStallEnd:   func() { files.stalled.Store(false) },
			BackgroundError: func(err error) {
				if errors.Is(err, syscall.EIO) { // of a read, which Pebble would repeat for ever
					files.fail(err)
				}
				if files.failure() == nil {
					log.Errorf("background error: %s", err)
				}
			},
		},
		// Named, so that upgrading Pebble never changes the files by itself.
		FormatMajorVersion: pebble.FormatValueSeparation,
		// Memtables are charged to the cache, so it has room for more than all of
		// them. Both grow only with use.
		CacheSize:                   80 << 20,
		MemTableSize:                memtableBytes,
		MemTableStopWritesThreshold: 4,
		// Each flush spans all the tables, so merging it down rewrites a whole level.
		// This has eight flushes share that cost, in place of two.
		L0CompactionThreshold: 16,
		L0StopWritesThreshold: 48,
		// A flush waits for two syncs at the end of each table that it makes, and
		// writers wait for flushes. So one is split as little as possible.
		FlushSplitBytes: 1 << 30,
	}
	for level := range o.TargetFileSizes {
		o.TargetFileSizes[level] = min(int64(memtableBytes)<<level, largestTableBytes)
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

// Fatalf must not return. Since disk hides failed writes, it is left with the
// invariants that Pebble finds broken in itself.
func (l pebbleLog) Fatalf(format string, args ...any) {
	log := l.log
	if !log.Enabled(context.Background(), slog.LevelError) {
		log = slog.New(slog.NewTextHandler(os.Stderr, nil))
	}
	log.Error("the datastore failed; exiting", "cause", fmt.Sprintf(format, args...))
	os.Exit(1)
}

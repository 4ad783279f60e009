package datastore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
)

func damaged(key string, cause error) error {
	return fmt.Errorf("record %s is %w: %w", key, ErrDamaged, cause)
}

// markUnreadable takes any failure to open the files for damage, unless it is
// the system's: Pebble marks only some of what it finds wrong.
func markUnreadable(err error) error {
	_, system := errors.AsType[syscall.Errno](err)
	if err == nil || system && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return fmt.Errorf("it is %w: %w", ErrDamaged, err)
}

// markCorrupt words a read's failed checksum as the store does.
func markCorrupt(err error) error {
	if info := pebble.ExtractDataCorruptionInfo(err); info != nil {
		return corruption(*info)
	}
	return err
}

func corruption(info pebble.DataCorruptionInfo) error {
	return fmt.Errorf("file %s is %w: %w", info.Path, ErrDamaged, info.Details)
}

// Scrub reads every record but the rows, those of namespaces included, so that
// the checksums of the files that hold them are tested.
func (s *Store) Scrub(ctx context.Context) error {
	for _, keys := range []span{{"/", rows.all().start}, {rows.all().end, last}} {
		it, err := s.iterate(keys)
		if err != nil {
			return markCorrupt(err)
		}
		for ok := it.First(); ok; ok = it.Next() {
			if _, err = it.ValueAndErr(); err != nil || ctx.Err() != nil {
				break
			}
		}
		if err := errors.Join(err, it.Close(), ctx.Err()); err != nil {
			return markCorrupt(err)
		}
	}
	return nil
}

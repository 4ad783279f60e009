package datastore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/sstable/blob"
	"github.com/cockroachdb/pebble/v2/vfs"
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

// afterRead fails the store if a read met a bad checksum. Pebble announces that
// by itself only for tables, not for blob files.
func (db database) afterRead(err error) error {
	if err == nil || errors.Is(err, ErrDamaged) || !pebble.IsCorruptionError(err) {
		return err
	}
	if info := pebble.ExtractDataCorruptionInfo(err); info != nil {
		err = corruption(*info)
	} else {
		err = fmt.Errorf("the store is %w: %w", ErrDamaged, err)
	}
	db.disk.fail(err)
	return err
}

// iterator passes its errors through afterRead.
type iterator struct {
	*pebble.Iterator
	db database
}

func (it iterator) ValueAndErr() ([]byte, error) {
	value, err := it.Iterator.ValueAndErr()
	return value, it.db.afterRead(err)
}

func (it iterator) Close() error { return it.db.afterRead(it.Iterator.Close()) }

func corruption(info pebble.DataCorruptionInfo) error {
	return fmt.Errorf("file %s is %w: %w", info.Path, ErrDamaged, info.Details)
}

// checkBlobFilesExist does at the start what Pebble does only for tables.
func (db database) checkBlobFilesExist(dir string) error {
	for {
		version := db.DB.DebugCurrentVersion()
		pin, err := db.DB.NewIter(nil) // keeps the current version's files
		if err != nil {
			return err
		}
		pinned := version == db.DB.DebugCurrentVersion()
		if pinned {
			for file := range version.BlobFiles.All() {
				if _, err = db.disk.Stat(db.disk.PathJoin(dir, file.Physical.FileNum.String()+".blob")); err != nil {
					break
				}
			}
		}
		if err := errors.Join(markUnreadable(err), pin.Close()); err != nil || pinned {
			return err
		}
	}
}

// checkBlobFile finds a blob file gone, or its footer bad, before Pebble does,
// which would panic. For that reason the error does not wrap its cause.
func checkBlobFile(files vfs.FS, path string) error {
	f, err := files.Open(path)
	if err == nil {
		defer f.Close()
		var readable objstorage.Readable
		if readable, err = sstable.NewSimpleReadable(f); err == nil {
			_, err = blob.NewFileReader(context.Background(), readable, blob.FileReaderOptions{})
		}
	}
	if errors.Is(markUnreadable(err), ErrDamaged) {
		return fmt.Errorf("file %s is %w: %s", path, ErrDamaged, err.Error())
	}
	return err
}

// Scrub reads every record but the rows, those of namespaces included, so that
// the checksums of the files that hold them are tested.
func (s *Store) Scrub(ctx context.Context) error {
	for _, keys := range []span{{"/", rows.all().start}, {rows.all().end, last}} {
		it, err := s.iterate(keys)
		if err != nil {
			return err
		}
		for ok := it.First(); ok; ok = it.Next() {
			if _, err = it.ValueAndErr(); err != nil || ctx.Err() != nil {
				break
			}
		}
		if err := errors.Join(err, it.Close(), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

// Package durable makes files, and changes to directories, outlive a power cut. It
// imports nothing of ours, so any package may use it.
package durable

import (
	"errors"
	"os"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// MakeDir creates dir and its missing parents, for their owner alone.
func MakeDir(fs vfs.FS, dir string) error {
	dir = fs.PathJoin(dir) // without a trailing separator
	parent := fs.PathDir(dir)
	if _, err := fs.Stat(parent); errors.Is(err, os.ErrNotExist) && parent != dir {
		if err := MakeDir(fs, parent); err != nil {
			return err
		}
	}
	if err := fs.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return SyncName(fs, dir)
}

// SyncName syncs the directory that holds path, as a new or renamed file needs.
func SyncName(fs vfs.FS, path string) error {
	dir, err := fs.OpenDir(fs.PathDir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

package durable

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// draftSuffix is fixed, so that a write clears away the draft of one that was killed.
// It is not ".tmp" or ".new", which people give to files of their own.
const draftSuffix = ".unfinished"

// WriteFile leaves path with its old content or the new, whenever the machine stops.
// It makes missing directories, for their owner alone. The file is a new one: it is
// the writer's, has mode whatever the umask, and takes the place of a link at path.
//
// A path has one writer at a time. If two overlap, one may fail, and readers may
// see a part of the other's content until it has finished.
func WriteFile(path string, content []byte, mode fs.FileMode) error {
	return WritePrepared(path, content, mode, func(string) error { return nil })
}

// WritePrepared is WriteFile that hands the whole draft to prepare before it takes
// the name path. If prepare fails, path stays as it was.
func WritePrepared(path string, content []byte, mode fs.FileMode, prepare func(draft string) error) error {
	dir, draft := filepath.Dir(path), path+draftSuffix
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	err := writeDraft(draft, content, mode)
	if err == nil {
		err = prepare(draft)
	}
	if err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		_ = os.Remove(draft) // the next attempt removes it too
		return err
	}
	if err := SyncName(vfs.Default, path); err != nil {
		return err
	}
	// The directory may be new as well, unless it lies in one that is closed to us.
	if err := SyncName(vfs.Default, dir); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil
}

// writeDraft never opens an old draft, which may be a link, or another user's.
func writeDraft(draft string, content []byte, mode fs.FileMode) error {
	if err := os.Remove(draft); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	f, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(content)
	return errors.Join(err, f.Chmod(mode), f.Sync(), f.Close())
}

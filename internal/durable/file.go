package durable

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// draftMark follows a file's name in those of its drafts, which a write clears away.
// It is not ".tmp" or ".new", which people give to files of their own.
const draftMark = ".unfinished-"

// WriteFile leaves path with its old content or the new, whenever the machine stops.
// It makes missing directories, for their owner alone. The file is a new one: it is
// the writer's, has mode whatever the umask, and takes the place of a link at path.
//
// Of two writes to one path that overlap, one may fail. The file is whole even so.
func WriteFile(path string, content []byte, mode fs.FileMode) error {
	return WritePrepared(path, content, mode, func(string) error { return nil })
}

// WritePrepared is WriteFile that hands the whole draft to prepare before it takes
// the name path. If prepare fails, path stays as it was.
func WritePrepared(path string, content []byte, mode fs.FileMode, prepare func(draft string) error) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	f, err := newDraft(dir, filepath.Base(path)+draftMark)
	if err != nil {
		return err
	}
	draft := f.Name()
	_, err = f.Write(content)
	if err = errors.Join(err, f.Chmod(mode), f.Sync(), f.Close()); err == nil {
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

// newDraft first removes the drafts that killed writes have left, as far as it may.
// Each has a name of its own, so that no writer can rename another's half-written one.
func newDraft(dir, prefix string) (*os.File, error) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), prefix) {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
	return os.CreateTemp(dir, prefix+"*")
}

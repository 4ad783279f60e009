package signer

import (
	"errors"
	"os"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/internal/durable"
)

// identity tells a file from its copies. It has nothing that a reboot, a change of
// owner or a move within the file system alters. What is not known is zero.
type identity struct {
	Inode uint64
	Birth int64 // in nanoseconds; inode numbers are used again
}

func (a identity) differs(b identity) bool {
	return a.Inode != 0 && b.Inode != 0 && a.Inode != b.Inode || a.Birth != 0 && b.Birth != 0 && a.Birth != b.Birth
}

// isOnDisk is false in a file system in memory, which has no modes, owners or links.
func isOnDisk(f vfs.File) bool { return f.Fd() != vfs.InvalidFd }

func identify(f vfs.File) (identity, error) {
	if !isOnDisk(f) {
		return identity{}, nil
	}
	return identifyDescriptor(int(f.Fd()))
}

// putFile gives path to a new, synced file that has s in both slots. The caller syncs the name.
func putFile(fs vfs.FS, path string, s slot) (identity, error) {
	temp := path + ".tmp"
	f, err := fs.Create(temp, vfs.WriteCategoryUnspecified)
	if err != nil {
		return identity{}, err
	}
	if isOnDisk(f) {
		err = errors.Join(os.Chmod(temp, 0o600), durable.KeepOwner(temp, path))
	}
	if err == nil {
		s.state.File, err = identify(f)
	}
	for i := 0; i < slotCount && err == nil; i++ {
		err = writeSlot(f, i, s)
	}
	if err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = fs.Rename(temp, path)
	}
	if err != nil {
		_ = fs.Remove(temp) // the next attempt removes it too
	}
	return s.state.File, err
}

// cannotReplace reports whether err is that of a file which can be written only in
// place: it is mounted by itself, or its directory cannot be written.
func cannotReplace(err error) bool {
	return errors.Is(err, os.ErrPermission) || errors.Is(err, syscall.EBUSY) || errors.Is(err, syscall.EROFS)
}

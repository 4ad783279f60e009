package signer

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/internal/durable"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

const (
	slotCount   = 2
	minFileSize = slotCount * pageSize
)

// stateFile is two slots that are overwritten in turn. The one that is not next
// is durable and holds the newest intent, so a torn write loses only itself.
type stateFile struct {
	vfs.File
	fs       vfs.FS
	path     string // with links followed
	identity identity
	isCopy   bool   // what was loaded had been written to another file
	sequence uint64 // of the newest state
	next     int    // the slot to write

	leastDoubt signing.Doubt // that any state is written with
}

func createStateFile(fs vfs.FS, path string, s state) error {
	switch _, err := fs.Stat(path); {
	case err == nil:
		return os.ErrExist
	case !errors.Is(err, os.ErrNotExist):
		return err
	}
	if err := durable.MakeDir(fs, fs.PathDir(path)); err != nil {
		return err
	}
	if _, err := putFile(fs, path, slot{state: s}); err != nil {
		return err
	}
	return durable.SyncName(fs, path)
}

func checkSize(fs vfs.FS, path string) error {
	switch info, err := fs.Stat(path); {
	case errors.Is(err, os.ErrNotExist):
		return fmt.Errorf("%w, and without it the validator could sign twice", os.ErrNotExist)
	case err != nil:
		return err
	case info.Size() < minFileSize:
		return fmt.Errorf("has %d bytes instead of %d or more, so it is %w", info.Size(), minFileSize, ErrDamaged)
	}
	return nil
}

// openStateFile returns a file that must be renewed before it is written.
func openStateFile(fs vfs.FS, path string) (*stateFile, state, error) {
	// OpenReadWrite would create a missing file.
	if err := checkSize(fs, path); err != nil {
		return nil, state{}, err
	}
	handle, err := fs.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return nil, state{}, err
	}
	f := &stateFile{File: handle, fs: fs, path: path}
	s, err := f.load()
	if err == nil && isOnDisk(handle) {
		f.path, err = filepath.EvalSymlinks(path)
	}
	if err != nil {
		return nil, state{}, errors.Join(err, f.Close())
	}
	return f, s, nil
}

// load returns the state in the newest good slot.
func (f *stateFile) load() (_ state, err error) {
	var newest *slot
	for i := range slotCount {
		switch s, err := readSlot(f, i); {
		case errors.Is(err, errBadSlot):
		case err != nil:
			return state{}, err
		case newest == nil || s.sequence > newest.sequence:
			newest, f.sequence, f.next = &s, s.sequence, (i+1)%slotCount
		}
	}
	if newest == nil {
		return state{}, ErrDamaged
	}
	f.identity, err = identify(f.File)
	f.isCopy = f.identity.differs(newest.state.File)
	return newest.state, err
}

// renew makes s durable in a new file, which takes this one's name. Any copy made
// so far then has the identity of another file, even if it is written back in place.
func (f *stateFile) renew(s state) error {
	f.sequence++
	s.Doubt = max(s.Doubt, f.leastDoubt)
	renewed, err := putFile(f.fs, f.path, slot{f.sequence, s})
	if cannotReplace(err) {
		return f.rewrite(s)
	}
	if err != nil {
		return err
	}
	if err := durable.SyncName(f.fs, f.path); err != nil {
		return err
	}
	handle, err := f.fs.OpenReadWrite(f.path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	if f.identity = renewed; isOnDisk(handle) {
		_ = f.mirror(s) // the old file may live on as a hard link, which this marks as a copy
	}
	old := f.File
	f.File = handle
	return old.Close()
}

// rewrite makes s durable in this file. What was loaded may have come from the
// page cache alone, so it is synced before the other slot is given up.
func (f *stateFile) rewrite(s state) error {
	if err := f.Sync(); err != nil {
		return err
	}
	if err := f.save(s); err != nil {
		return err
	}
	if err := f.mirror(s); err != nil {
		return err
	}
	return durable.SyncName(f.fs, f.path)
}

// save makes s durable with one sync. A mirror must follow.
func (f *stateFile) save(s state) error {
	if err := f.mirror(s); err != nil {
		return err
	}
	if err := f.SyncData(); err != nil {
		return err
	}
	f.next = (f.next + 1) % slotCount
	return nil
}

// mirror writes s to the next slot, without a sync. A slot that rots looks like one
// that tore, and falling back from it would forget a released signature. So both
// slots have an intent before its signature is released.
func (f *stateFile) mirror(s state) error {
	f.sequence++
	s.File, s.Doubt = f.identity, max(s.Doubt, f.leastDoubt)
	return writeSlot(f, f.next, slot{f.sequence, s})
}

func writeSlot(file vfs.File, index int, s slot) error {
	pages, err := s.encode()
	if err != nil {
		return err
	}
	for i, page := range pages {
		if _, err := file.WriteAt(page, pageOffset(index, i)); err != nil {
			return err
		}
	}
	return nil
}

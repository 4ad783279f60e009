package signer

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/internal/durable"
)

const (
	slotCount = 2
	fileSize  = slotCount * slotSize

	lostAdvice = "without it the validator could sign twice; bring the file from where this key last ran (never an " +
		"older backup), or make a fresh one only if the key never signed or the chain is past every height it signed at"
)

var errDamaged = errors.New("damaged; " + lostAdvice)

// stateFile is two slots that are overwritten in turn. The one that is not next
// is durable and holds the newest state, so a torn write loses only itself.
type stateFile struct {
	vfs.File
	sequence uint64 // of the newest state
	next     int    // the slot to write
}

func createStateFile(fs vfs.FS, path string) error {
	switch _, err := fs.Stat(path); {
	case err == nil:
		return os.ErrExist
	case !errors.Is(err, os.ErrNotExist):
		return err
	}
	if err := durable.MakeDir(fs, fs.PathDir(path)); err != nil {
		return err
	}
	block, err := slot{Version: formatVersion}.encode()
	if err != nil {
		return err
	}
	temp := path + ".tmp"
	if err := writePrivateFile(fs, temp, bytes.Repeat(block, slotCount)); err != nil {
		return err
	}
	if err := fs.Rename(temp, path); err != nil {
		return err
	}
	return durable.SyncName(fs, path)
}

func checkSize(fs vfs.FS, path string) error {
	switch info, err := fs.Stat(path); {
	case errors.Is(err, os.ErrNotExist):
		return fmt.Errorf("%w; %s", os.ErrNotExist, lostAdvice)
	case err != nil:
		return err
	case info.Size() != fileSize:
		return fmt.Errorf("has %d bytes instead of %d, so it is %w", info.Size(), fileSize, errDamaged)
	}
	return nil
}

func openStateFile(fs vfs.FS, path string, user owner) (*stateFile, memory, error) {
	// OpenReadWrite would create a missing file.
	if err := checkSize(fs, path); err != nil {
		return nil, memory{}, err
	}
	handle, err := fs.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return nil, memory{}, err
	}
	f := &stateFile{File: handle}
	s, err := f.load()
	if err == nil {
		err = s.Owner.admit(user)
	}
	if err == nil {
		err = f.settle(s)
	}
	if err == nil {
		err = durable.SyncName(fs, path)
	}
	if err != nil {
		return nil, memory{}, errors.Join(err, f.Close())
	}
	return f, s.Memory, nil
}

// load returns the state in the newest good slot.
func (f *stateFile) load() (state, error) {
	var newest *slot
	for i := range slotCount {
		block := make([]byte, slotSize)
		if _, err := f.ReadAt(block, int64(i)*slotSize); err != nil {
			return state{}, err
		}
		switch s, err := decodeSlot(block); {
		case errors.Is(err, errBadSlot):
		case err != nil:
			return state{}, err
		case newest == nil || s.Sequence > newest.Sequence:
			newest, f.sequence, f.next = &s, s.Sequence, (i+1)%slotCount
		}
	}
	if newest == nil {
		return state{}, errDamaged
	}
	return newest.State, nil
}

// settle makes a loaded state durable, since it may have come from the page
// cache alone. A sync is enough after a kill. After a failed sync the kernel
// takes the page for clean, so the state is also written again.
func (f *stateFile) settle(s state) error {
	if err := f.Sync(); err != nil {
		return err
	}
	return f.save(s)
}

// save makes s durable with one sync.
func (f *stateFile) save(s state) error {
	f.sequence++
	block, err := slot{Version: formatVersion, Sequence: f.sequence, State: s}.encode()
	if err != nil {
		return err
	}
	if err := f.writeNext(block); err != nil {
		return err
	}
	if err := f.SyncData(); err != nil {
		return err
	}
	// A slot that rots looks like one that tore, and falling back from it would
	// forget a released signature. So the other slot gets a copy, which needs no sync.
	f.next = (f.next + 1) % slotCount
	return f.writeNext(block)
}

func (f *stateFile) writeNext(block []byte) error {
	_, err := f.WriteAt(block, int64(f.next)*slotSize)
	return err
}

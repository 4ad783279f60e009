package home

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"github.com/rowcast/rowcast/internal/durable"
)

// ExcludeCometBFT fails if CometBFT is running in the home, and otherwise keeps it from
// starting until unlock is called or the process ends. It takes the lock of the database
// that CometBFT opens before it calls the application or signs. The lock is a shared one,
// so the database can still be read.
func (d Dir) ExcludeCometBFT() (unlock func() error, err error) {
	if !Exists(d.CometState()) {
		return func() error { return nil }, nil
	}
	path, err := ensureLockOf(filepath.Join(filepath.Dir(d.Store()), "state.db"))
	if err != nil {
		return nil, fmt.Errorf("lock CometBFT out of home %s: %w", d, err)
	}
	lock := flock.New(path, flock.SetFlag(os.O_RDONLY))
	isFree, err := lock.TryRLock()
	var unlockRecord func() error
	if isFree {
		if unlockRecord, isFree, err = shareRecordLock(path); isFree {
			return func() error { return errors.Join(unlockRecord(), lock.Unlock()) }, nil
		}
		err = errors.Join(err, lock.Unlock())
	}
	if err != nil {
		return nil, fmt.Errorf("lock CometBFT out of home %s: %w", d, err)
	}
	return nil, fmt.Errorf("home %s is %w: CometBFT holds %s; stop it first", d, ErrInUse, path)
}

// ensureLockOf returns the file that a database locks. It makes that if need be, or a
// CometBFT that has read its sign state and has yet to make the database would get through.
func ensureLockOf(database string) (string, error) {
	if info, err := os.Stat(database); err == nil && !info.IsDir() {
		return database, nil // BoltDB
	}
	path := filepath.Join(database, "LOCK")
	if Exists(path) {
		return path, nil
	}
	if !Exists(database) {
		if err := os.MkdirAll(database, 0o700); err != nil {
			return "", err
		}
		if err := durable.KeepOwner(database, filepath.Dir(database)); err != nil {
			return "", err
		}
	}
	f, err := os.OpenFile(path, os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return "", err
	}
	return path, errors.Join(f.Close(), durable.KeepOwner(path, database))
}

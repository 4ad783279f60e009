package home

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// shareRecordLock takes the kind of lock that Pebble and RocksDB use, which on Linux
// does not meet goleveldb's flock. It lasts even if the process closes the file elsewhere.
func shareRecordLock(path string) (unlock func() error, isFree bool, _ error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, false, err
	}
	switch err := unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_RDLCK}); {
	case errors.Is(err, unix.EAGAIN), errors.Is(err, unix.EACCES):
		return nil, false, f.Close()
	case err != nil && !errors.Is(err, unix.EINVAL): // some sandboxes have no such locks
		return nil, false, errors.Join(err, f.Close())
	}
	return f.Close, true, nil
}

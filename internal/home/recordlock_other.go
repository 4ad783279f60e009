//go:build !linux

package home

// shareRecordLock has nothing to do where a flock meets every kind of lock.
func shareRecordLock(string) (unlock func() error, isFree bool, _ error) {
	return func() error { return nil }, true, nil
}

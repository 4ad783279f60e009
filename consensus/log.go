package consensus

import (
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/consensus/internal/wal"
)

// ReadLog returns the encoded messages that the write-ahead log in dir has for a
// height, or the damage that would stop [New]. It changes nothing.
func ReadLog(fs vfs.FS, dir string, height int64) ([][]byte, error) { return wal.Read(fs, dir, height) }

// RemoveLog durably removes the write-ahead log in dir, which must not be open.
func RemoveLog(fs vfs.FS, dir string) error { return wal.Remove(fs, dir) }

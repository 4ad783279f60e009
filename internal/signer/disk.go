package signer

import (
	"errors"
	"os"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// writePrivateFile makes data durable in a new file that only its owner can use.
func writePrivateFile(fs vfs.FS, path string, data []byte) (err error) {
	f, err := fs.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	// vfs knows nothing of modes. A file that has a descriptor is a real one.
	if f.Fd() != vfs.InvalidFd {
		if err := os.Chmod(path, 0o600); err != nil {
			return err
		}
	}
	if _, err := f.Write(data); err != nil {
		return err
	}
	return f.Sync()
}

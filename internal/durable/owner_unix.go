//go:build unix

package durable

import (
	"os"
	"path/filepath"
	"syscall"
)

// KeepOwner gives the file draft, which is to take the name path, to the owner of
// path or else of its directory. It acts only for root, whose files would shut out
// the user that the node runs as.
func KeepOwner(draft, path string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	info, err := os.Stat(path)
	if err != nil {
		if info, err = os.Stat(filepath.Dir(path)); err != nil {
			return err
		}
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok || stat.Uid == 0 {
		return nil
	}
	return os.Lchown(draft, int(stat.Uid), int(stat.Gid))
}

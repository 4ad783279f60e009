package signer

import "golang.org/x/sys/unix"

func identifyDescriptor(fd int) (identity, error) {
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return identity{}, err
	}
	id := identity{Inode: stat.Ino}
	// Old kernels and some sandboxes have no statx.
	var more unix.Statx_t
	if unix.Statx(fd, "", unix.AT_EMPTY_PATH, unix.STATX_BTIME, &more) == nil && more.Mask&unix.STATX_BTIME != 0 {
		id.Birth = more.Btime.Sec*1e9 + int64(more.Btime.Nsec)
	}
	return id, nil
}

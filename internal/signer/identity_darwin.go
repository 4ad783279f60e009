package signer

import "golang.org/x/sys/unix"

func identifyDescriptor(fd int) (identity, error) {
	var stat unix.Stat_t
	err := unix.Fstat(fd, &stat)
	return identity{Inode: stat.Ino, Birth: stat.Btim.Nano()}, err
}

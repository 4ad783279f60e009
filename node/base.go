package node

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/home/audit"
)

// advise says what to do about a failure of the disk, whichever part met it.
func (n *Node) advise(err error) error {
	const resume = "and start the node again: it resumes where it stopped"
	switch {
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return fmt.Errorf("%w; the disk is full: free some space, without deleting anything in %s, %s", err, n.dir, resume)
	case errors.Is(err, syscall.EFBIG):
		return fmt.Errorf("%w; raise the limit on the size of files (ulimit -f), %s", err, resume)
	case errors.Is(err, syscall.EMFILE):
		return fmt.Errorf("%w; raise the limit on open files (ulimit -n), %s", err, resume)
	case errors.Is(err, syscall.EIO), errors.Is(err, syscall.EROFS):
		return fmt.Errorf("%w; check the disk, and run `rowcast verify --home %s` before you start the node again", err, n.dir)
	case errors.Is(err, datastore.ErrDamaged):
		return fmt.Errorf("%w; %s", err, audit.Repair(n.dir))
	}
	return err
}

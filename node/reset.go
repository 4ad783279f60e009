package node

import (
	"errors"
	"os"

	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/home"
)

// ResetOptions configure Reset.
type ResetOptions struct {
	// ForgetSignatures also removes the record of what the validator has signed, so that
	// its key is as one that is new to the home. That is for a chain that starts over: on one
	// that goes on, the validator may sign twice.
	ForgetSignatures bool
}

// Reset removes the blocks, the state and the consensus log from the home of a stopped
// node, whose next start is then from the genesis. It leaves the keys, the settings,
// the known peers and CometBFT's files.
func Reset(cfg Config, o ResetOptions) error {
	dir := cfg.dir()
	// In this order a reset that is cut short leaves a home that is no less careful.
	paths := []string{dir.Log(), dir.Store()}
	if o.ForgetSignatures {
		paths = append(paths, dir.SignState(), dir.Runs())
	}
	return whileLocked(dir, func() error {
		for _, path := range paths {
			if err := os.RemoveAll(path); err != nil {
				return err
			}
		}
		return nil
	})
}

// StoredHeight returns the height of the last block in the home of a stopped node, or 0 if it has none.
func StoredHeight(cfg Config) (height int64, _ error) {
	dir := cfg.dir()
	// Opening would make a store, and the home would then count as having run.
	if !home.Exists(dir.Store()) {
		return 0, nil
	}
	err := whileLocked(dir, func() error {
		store, err := datastore.Open(dir.Store(), datastore.Options{})
		if err != nil {
			return err
		}
		height = store.Height()
		return store.Close()
	})
	return height, err
}

func whileLocked(dir home.Dir, work func() error) error {
	unlock, err := dir.Lock()
	if err != nil {
		return err
	}
	return errors.Join(work(), unlock())
}

package replica

import (
	"errors"
	"fmt"

	"github.com/rowcast/rowcast/datastore"
)

// haltingExecutor is an Executor that may fail a block without stopping the node.
type haltingExecutor interface {
	// IsHalted reports whether it has. It then stays true, and the replica
	// signs and executes nothing, and only serves its peers.
	IsHalted() bool
}

// IsHalted reports whether the application has failed a block. It may be called from anywhere.
func (r *Replica) IsHalted() bool {
	e, ok := r.cfg.Executor.(haltingExecutor)
	return ok && e.IsHalted()
}

// conclude is the job that ends the height after a halt in blocksync or the handshake.
// Peers at this height can get the failed block only from consensus, so that is given
// the block and its commit as if it had decided them itself.
func (r *Replica) conclude() (then func(), _ error) {
	height := r.clerk.state.Height()
	commit, err := r.cfg.Store.Commit(height)
	if errors.Is(err, datastore.ErrNotFound) { // the application failed an earlier block in a replay
		return func() { r.core.Machine().Conclude(nil) }, nil
	}
	var block *checkedBlock
	if err == nil {
		block, err = r.loadCandidate(height, commit.BlockID)
	}
	if err != nil {
		return nil, fmt.Errorf("load block %d: %w", height, err)
	}
	return func() {
		if r.core.Machine().Conclude(commit); r.core.Restored(block.summary()) {
			r.keep(commit.BlockID, block)
		}
	}, nil
}

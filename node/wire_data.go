package node

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/datastore"
)

func (n *Node) openStore(context.Context) (err error) {
	failed := make(chan error, 1)
	options := datastore.Options{FS: n.files, Logger: n.log, OnFailure: func(err error) { failed <- err }}
	if n.store, err = datastore.Open(n.dir.Store(), options); err != nil {
		return err
	}
	n.addCloser("the store", n.store.Close)
	// A compaction or a peer's read can fail while no part has anything to write.
	n.addRunner("the watch on the store", func(ctx context.Context) error {
		select {
		case err := <-failed:
			return err
		case <-ctx.Done():
			return nil
		}
	})
	return n.bindGenesis()
}

// bindGenesis lets a home without a block take a corrected genesis. The sign state
// stays as it is: what the key signed under the old one still binds it.
func (n *Node) bindGenesis() error {
	err := n.store.BindGenesis(n.genesis.Hash())
	if !errors.Is(err, datastore.ErrOtherGenesis) || n.store.Height() > 0 {
		return err
	}
	if n.holdsLockedBlock() {
		return fmt.Errorf("the genesis has changed, but this validator has precommitted a block of the old one, and the chain may need this copy of it: "+
			"restore the old %s, or give the new one another chain_id and a new home", n.dir.Genesis())
	}
	n.log.Warn("the genesis has changed before the first block, so the node starts afresh; "+
		"restart an application of your own too, if it has seen the old one", "hash", n.genesis.Hash())
	// The log goes first, so that a crash in between leads here again.
	if err := consensus.RemoveLog(n.files, n.dir.Log()); err != nil {
		return fmt.Errorf("clear the consensus log: %w", err)
	}
	return n.store.Rebind(n.genesis.Hash())
}

func (n *Node) holdsLockedBlock() bool {
	if n.signer == nil {
		return false
	}
	height := n.signer.Standing().Signed
	stored, err := n.store.Candidates(height)
	return err != nil || slices.ContainsFunc(n.signer.Recall(height), func(v chain.Vote) bool {
		return v.Type == chain.Precommit && slices.Contains(stored, v.BlockID)
	})
}

package node

import (
	"context"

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
	return nil
}

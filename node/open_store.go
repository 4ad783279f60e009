package node

import (
	"context"

	"github.com/rowcast/rowcast/datastore"
)

func (n *Node) openStore(context.Context) (err error) {
	if n.store, err = datastore.Open(n.dir.Store(), datastore.Options{Logger: n.log}); err != nil {
		return err
	}
	n.closers = append(n.closers, n.store.Close)
	return nil
}

package node

import (
	"context"

	"github.com/rowcast/rowcast/internal/api/index"
)

func (n *Node) openIndex(context.Context) error {
	if !n.cfg.Storage.Index {
		return nil
	}
	x, err := index.Open(n.store)
	if err != nil {
		return err
	}
	n.backend.Index = x
	n.commits.listen(x.OnCommit)
	n.addRunner("the index", x.Run)
	return nil
}

package node

import (
	"context"

	"github.com/rowcast/rowcast/internal/app/pruner"
)

// openPruner follows openIndex, so that the index hears of each block first.
func (n *Node) openPruner(context.Context) error {
	options := pruner.Options{Store: n.store, KeepBlocks: n.cfg.Storage.KeepBlocks, Logger: n.log}
	if x := n.backend.Index; x != nil {
		options.Before = x.Prune
	}
	p, err := pruner.New(options)
	if err != nil {
		return err
	}
	n.commits.listen(p.OnCommit)
	n.addRunner("the pruner", p.Run)
	return nil
}

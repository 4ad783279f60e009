package node

import (
	"context"

	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/light/shares"
)

// openShares serves light nodes, and gives the RPC the same source of proofs.
func (n *Node) openShares(context.Context) error {
	announcer, err := shares.NewAnnouncer(n.host, n.log)
	if err != nil {
		return err
	}
	n.commits.listen(func(c executor.Committed) { announcer.Announce(&c.Block.Header, c.Commit) })
	n.addRunner("the announcer of headers", announcer.Run)

	source := shares.NewSource(n.store, n.genesis.Params.Format)
	n.backend.Proofs, n.backend.MaxTxBytes = source, n.cfg.Mempool.MaxTxBytes
	n.addCloser("the server of shares", shares.Serve(n.host, source, n.log).Close)
	return nil
}

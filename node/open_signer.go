package node

import (
	"context"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/custody"
)

func (n *Node) openSigner(context.Context) (err error) {
	if !home.Exists(n.dir.ValidatorKey()) {
		n.log.Warn("this node will not vote, since it has no validator key", "missing", n.dir.ValidatorKey())
		return nil
	}
	if n.key, err = custody.Read(n.dir, n.files, n.genesis.ChainID); err != nil {
		return err
	}
	n.key.IsJoining = len(n.cfg.P2P.Bootstrap)+len(n.cfg.P2P.Persistent) > 0
	if n.signer, err = n.key.Open(); err != nil {
		return err
	}
	n.addCloser("the signer", n.signer.Close)
	return nil
}

// openSigningWatch comes last, so that a start which fails does not count as a run of the key.
func (n *Node) openSigningWatch(context.Context) error {
	if n.signer == nil {
		return nil
	}
	if err := n.dir.NoteRun(n.signer.PubKey().Address(), n.genesis.ChainID); err != nil {
		n.log.Info("cannot note beside the key that it has run, which helps to notice a lost sign state", "err", err)
	}
	n.key.DiscardRequest()
	n.addRunner("the watch on signing", n.watchSigning)
	return nil
}

package node

import (
	"context"

	"github.com/rowcast/rowcast/internal/home"
)

func (n *Node) openHome(context.Context) error {
	unlock, err := n.dir.Lock()
	if err != nil {
		return err
	}
	n.closers = append(n.closers, unlock)
	if n.genesis, _, err = home.ReadGenesis(n.dir.Genesis()); err != nil {
		return err
	}
	if !home.Exists(n.dir.SignState()) && !n.dir.HasRun() && home.Exists(n.dir.ValidatorKey()) {
		n.log.Warn("the home has no data, so its validator key is taken never to have signed on this chain", "home", string(n.dir))
	}
	return ensureSignState(n.dir)
}

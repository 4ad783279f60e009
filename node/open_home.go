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
	n.addCloser("the home", unlock)
	n.genesis, _, err = home.ReadGenesis(n.dir.Genesis())
	return err
}

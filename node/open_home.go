package node

import (
	"context"

	"github.com/rowcast/rowcast/internal/home"
)

func (n *Node) openHome(ctx context.Context) error {
	unlock, err := n.dir.Lock()
	if err != nil {
		return err
	}
	n.addCloser("the home", unlock)
	if n.genesis, err = n.dir.LoadGenesis(ctx, n.log); err != nil {
		return err
	}
	n.warnOfIgnored(n.dir.IgnoredKeys(n.genesis.Genesis))
	return nil
}

// warnOfIgnored names the keys, and those of the settings.
func (n *Node) warnOfIgnored(keys []home.IgnoredKey) {
	for _, section := range n.cfg.unknownSections {
		home.IgnoredKey{File: n.dir.Config(), Key: section}.Warn(n.log)
	}
	for _, key := range keys {
		key.Warn(n.log)
	}
}

package node

import (
	"context"

	"github.com/rowcast/rowcast/internal/abciconn"
	"github.com/rowcast/rowcast/internal/executor"
)

func (n *Node) openApp(ctx context.Context) error {
	if err := bindApp(ctx, n.store, n.appKind()); err != nil {
		return err
	}
	switch {
	case n.embedded != nil:
		n.app = executor.Local(n.embedded)
	case isBuiltIn(n.cfg.App):
		app, err := newBuiltIn(n.cfg.App, n.store)
		if err != nil {
			return err
		}
		n.app = executor.Concurrent(app)
	default:
		remote, err := abciconn.Dial(ctx, n.cfg.App, n.log)
		if err != nil {
			return err
		}
		n.app = remote.Conns
		n.addRunner("the connection to the application", remote.Run)
		n.addCloser("the connection to the application", remote.Close)
	}
	n.appOnceOpen.Store(&n.app)
	return nil
}

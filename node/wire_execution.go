package node

import (
	"context"
	"fmt"

	"github.com/rowcast/rowcast/internal/api/rpc"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/app/remote"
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
		app, err := n.dialApp(ctx)
		if err != nil {
			return err
		}
		n.app = app.Conns
		n.addRunner("the connection to the application", app.Run)
		n.addCloser("the connection to the application", app.Close)
	}
	n.appOnceOpen.Store(&n.app)
	return nil
}

func (n *Node) dialApp(ctx context.Context) (*remote.App, error) {
	if n.cfg.RPC.Listen != "" {
		defer rpc.Excuse(n.cfg.RPC.internal(), fmt.Errorf("the node is starting, and waiting for the application at %s", n.cfg.App))()
	}
	return remote.Dial(ctx, n.cfg.App, n.log)
}

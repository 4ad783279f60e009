package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/rowcast/rowcast/internal/app/remote"
)

// A halted node needs no application, so it outlasts the parts that fail with one.

func (x *execution) runMempool(b *base) func(context.Context) error {
	return func(ctx context.Context) error {
		err := x.pool.Run(ctx)
		if err == nil || !x.executor.IsHalted() {
			return err
		}
		b.log.Warn("the halted node takes no more transactions", "err", err)
		return nil
	}
}

// runConnection ends a halted node once its application has been restarted, so that a supervisor restarts it too.
func (x *execution) runConnection(b *base) func(context.Context) error {
	return func(ctx context.Context) error {
		err := x.app.remote.Run(ctx)
		if err == nil || !x.executor.IsHalted() {
			return err
		}
		b.log.Info("the halted node stays up until its application is back", "cause", err)
		successor, err := remote.Dial(ctx, b.cfg.App, b.log)
		if err != nil {
			return nil // it fails only as the node stops
		}
		return errors.Join(successor.Close(), fmt.Errorf("the application that failed block %d is back: start the node again, and it executes that block",
			x.executor.Halt().Height))
	}
}

package consensus

import "context"

// noteIdling tells rouse of the height at which the core waits for a transaction.
// It runs on the loop, which is the channel's only sender.
func (e *Engine) noteIdling() {
	core := e.replica.Core()
	if height := core.Machine().Height(); core.IsIdle() && height != e.idleAt {
		e.idleAt = height
		select {
		case <-e.idling:
		default:
		}
		e.idling <- height
	}
}

// rouse starts each idle height once there is a transaction for it.
func (e *Engine) rouse(ctx context.Context) error {
	for {
		select {
		case height := <-e.idling:
			e.awaitTxs(ctx)
			e.post(func() { e.replica.Core().Rouse(height) })
		case <-ctx.Done():
			return nil
		}
	}
}

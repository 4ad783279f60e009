package consensus

import (
	"context"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/replica"
	"github.com/rowcast/rowcast/internal/catchup"
)

// Pause lends the store and the application to the caller, and returns the
// state after the last executed block. The engine signs and executes nothing
// until resume is called, once, with the state that the caller has reached.
// It goes on serving its peers meanwhile, and a remote key may still answer.
//
// A caller that has failed must not resume. It stops the engine instead, unless the
// node has only halted at a block. From then on Pause fails.
func (e *Engine) Pause(ctx context.Context) (state chain.State, resume func(chain.State), err error) {
	lent, returned := make(chan chain.State), make(chan chain.State, 1)
	e.lanes[replica.OrderedLane].push(func(running context.Context) (func(), error) {
		if e.replica.IsHalted() {
			close(lent)
			return nil, nil
		}
		select {
		case lent <- e.replica.Executed():
		case <-ctx.Done():
			return nil, nil
		case <-running.Done():
			return nil, nil
		}
		select {
		case state := <-returned:
			return e.replica.Adopt(state)
		case <-running.Done():
			return nil, nil
		}
	})
	select {
	case state, ok := <-lent:
		if !ok {
			return chain.State{}, nil, catchup.ErrHalted
		}
		return state, func(reached chain.State) { returned <- reached }, nil
	case <-ctx.Done():
		return chain.State{}, nil, ctx.Err()
	}
}

package replica

import (
	"context"
	"errors"
	"log/slog"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// errand is a request whose intent is durable, on its way to a remote key. It has
// a lane of its own, so that a key which hangs holds up no commit.
type errand struct {
	*signing.Pending
	height  int64
	request voting.Effect
	signed  func()
}

// errands are at most two. A slow key skips steps, and so never falls behind.
type errands struct {
	isBusy    bool
	next      *errand
	isFailing bool // belongs to the key's lane
}

func (r *Replica) send(e *errand) {
	if r.errands.isBusy {
		r.errands.next = e
		return
	}
	r.errands.isBusy = true
	r.cfg.Runtime.Start(KeyLane, func(ctx context.Context) (func(), error) {
		err := e.Ask(ctx)
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		r.logOutcome(ctx, e, err)
		return func() { r.takeOutcome(e, err) }, nil
	})
}

// logOutcome tells of the first failure in a row.
func (r *Replica) logOutcome(ctx context.Context, e *errand, err error) {
	if err != nil && !r.errands.isFailing {
		level := slog.LevelWarn
		if errors.Is(err, chain.ErrSignRefused) {
			level = slog.LevelInfo // routine where nodes share a key
		}
		r.cfg.Logger.Log(ctx, level, "cannot sign for now", "height", e.height, "reason", err)
	}
	r.errands.isFailing = err != nil
}

// takeOutcome lets a signature go without waiting for the ordered lane, which may
// be executing the very block that it is for.
func (r *Replica) takeOutcome(e *errand, err error) {
	if err == nil {
		e.signed()
		r.cfg.Runtime.Start(OrderedLane, func(context.Context) (func(), error) { return nil, e.Keep() })
	} else {
		r.core.Deferred(e.height, e.request, errors.Is(err, chain.ErrSignRefused))
	}
	next := r.errands.next
	if r.errands.isBusy, r.errands.next = false, nil; next != nil {
		r.send(next)
	}
}

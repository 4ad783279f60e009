package jsonrpc

import (
	"context"
	"fmt"
	"time"
)

// largeBytes is the size from which a response needs a turn to be sent.
const largeBytes = 256 << 10

// turns lets a fixed number of calls do something at once.
type turns chan struct{}

func (t turns) tryTake() bool {
	select {
	case t <- struct{}{}:
		return true
	default:
		return false
	}
}

func (t turns) take(ctx context.Context, timeout <-chan time.Time) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-timeout:
		return fmt.Errorf("%w with %d large responses, which is the limit; try again", errBusy, cap(t))
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (t turns) release() { <-t }

// outbox is what a result holds from when it is built until it is written or
// discarded: its part of the budget and, if it is large, a turn to be sent in.
type outbox struct {
	Result
	sending turns
	hasTurn bool
	room    claim
	wanted  int // a size that did not fit
}

type outboxKey struct{}

var errNoRoom = fmt.Errorf("%w with large responses; try again", errBusy)

// fit makes room for size without waiting.
func (o *outbox) fit(size int) error {
	if size >= largeBytes && !o.hasTurn {
		o.hasTurn = o.sending.tryTake()
	}
	if size >= largeBytes && !o.hasTurn || size > smallResponseBytes && o.room.try(max(o.room.size, int64(size))) != nil {
		o.wanted = size
		return errNoRoom
	}
	return nil
}

func (o *outbox) await(ctx context.Context) error {
	size := o.wanted
	o.release()
	if size >= largeBytes {
		if err := o.sending.take(ctx, time.After(turnTimeout)); err != nil {
			return err
		}
		o.hasTurn = true
	}
	return o.room.take(ctx, int64(size))
}

func (o *outbox) release() {
	if o.hasTurn {
		o.sending.release()
	}
	o.room.release()
	o.hasTurn, o.wanted = false, 0
}

// release must be called once for each result of a call.
func release(res Result) {
	if o, ok := res.(*outbox); ok {
		o.release()
	}
}

// Large bounds the memory of a route that changes nothing and may load
// megabytes. Loading and sending have separate turns, so slow readers of large
// responses hold up no small one.
func (r Route) Large() Route {
	return Route{params: r.params, run: func(ctx context.Context, s *Server, args arguments) (Result, *Error) {
		if err := s.loading.take(ctx, time.After(turnTimeout)); err != nil {
			return nil, internalError(err)
		}
		defer s.loading.release()
		return r.run(ctx, s, args)
	}}.Sized()
}

// Relayed is for a route that changes nothing and passes on another program's answers.
// It bounds those that are in hand. A slow program makes callers wait, as it would
// if they were all let in.
func (r Route) Relayed() Route {
	return Route{params: r.params, run: func(ctx context.Context, s *Server, args arguments) (Result, *Error) {
		if err := s.relaying.take(ctx, nil); err != nil {
			return nil, internalError(err)
		}
		defer s.relaying.release()
		return r.run(ctx, s, args)
	}}.Sized()
}

// Sized counts the results of a route that changes nothing against the budget. Waiting
// with a result in hand would defeat the bound, so one that finds no room is built again.
func (r Route) Sized() Route {
	const attempts = 4 // it may have grown each time
	return Route{params: r.params, run: func(ctx context.Context, s *Server, args arguments) (Result, *Error) {
		o := &outbox{sending: s.sending, room: claim{budget: s.responses}}
		defer func() {
			if o.Result == nil {
				o.release()
			}
		}()
		ctx = context.WithValue(ctx, outboxKey{}, o)
		for range attempts {
			res, failure := r.run(ctx, s, args)
			switch {
			case failure == nil && o.fit(res.Size()) == nil:
				o.Result = res
				return o, nil
			case o.wanted == 0:
				return nil, failure
			}
			if err := o.await(ctx); err != nil {
				return nil, internalError(err)
			}
		}
		return nil, internalError(errNoRoom)
	}}
}

// GrowResult is for a Sized or Large route that builds its result in steps, towards an
// expected size. The handler must return its error, and is then run again with room.
func GrowResult(ctx context.Context, size, expected int) error {
	o := ctx.Value(outboxKey{}).(*outbox)
	err := o.fit(size)
	if err != nil {
		o.wanted = max(size, expected)
	}
	return err
}

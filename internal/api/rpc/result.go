package rpc

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"time"
)

// largeBytes is the size from which a response needs a turn to be sent.
const largeBytes = 256 << 10

// result is an answer that can no longer fail.
type result interface {
	writeJSON(out *bufio.Writer)
	size() int // roughly, the memory that it holds
}

type encoded []byte

func (e encoded) writeJSON(out *bufio.Writer) { putBytes(out, e) }
func (e encoded) size() int                   { return len(e) }

type inBase64 []byte

func (b inBase64) writeJSON(out *bufio.Writer) { putBase64(out, b) }
func (b inBase64) size() int                   { return len(b) }

// joined is the pieces of one JSON value.
type joined []result

func (j joined) writeJSON(out *bufio.Writer) {
	for _, piece := range j {
		piece.writeJSON(out)
	}
}

func (j joined) size() (total int) {
	for _, piece := range j {
		total += piece.size()
	}
	return total
}

// with puts value in place of the first null of that name in the last piece, which is encoded.
// No string can be mistaken for the name, since its quotes would be escaped.
func (j joined) with(name string, value result) (joined, error) {
	key, last := `"`+name+`":`, len(j)-1
	before, after, found := bytes.Cut(j[last].(encoded), []byte(key+"null"))
	if !found {
		return nil, fmt.Errorf("encode the result: it has no place for %s", name)
	}
	return append(j[:last], encoded(before), encoded(key), value, encoded(after)), nil
}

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
	result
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
func release(res result) {
	if o, ok := res.(*outbox); ok {
		o.release()
	}
}

// large bounds the memory of a route that changes nothing and may load a block
// or more. Loading and sending have separate turns, so slow readers of large
// responses hold up no small one.
func (s *Server) large(r route) route {
	return s.sized(route{params: r.params, run: func(ctx context.Context, args arguments) (result, *Error) {
		if err := s.loading.take(ctx, time.After(turnTimeout)); err != nil {
			return nil, internalError(err)
		}
		defer s.loading.release()
		return r.run(ctx, args)
	}})
}

// queried bounds the application's answers that are in hand. A slow application
// makes callers wait, as it would if they were all let in.
func (s *Server) queried(r route) route {
	return s.sized(route{params: r.params, run: func(ctx context.Context, args arguments) (result, *Error) {
		if err := s.querying.take(ctx, nil); err != nil {
			return nil, internalError(err)
		}
		defer s.querying.release()
		return r.run(ctx, args)
	}})
}

// sized puts the responses of a route that changes nothing in an outbox. Waiting
// with a result in hand would defeat the bound, so one that finds no room is built again.
func (s *Server) sized(r route) route {
	const attempts = 4 // it may have grown each time
	return route{params: r.params, run: func(ctx context.Context, args arguments) (result, *Error) {
		o := &outbox{sending: s.sending, room: claim{budget: s.responses}}
		defer func() {
			if o.result == nil {
				o.release()
			}
		}()
		ctx = context.WithValue(ctx, outboxKey{}, o)
		for range attempts {
			res, failure := r.run(ctx, args)
			switch {
			case failure == nil && o.fit(res.size()) == nil:
				o.result = res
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

// growResult is for a route that builds its result in steps, towards an expected size.
func growResult(ctx context.Context, size, expected int) error {
	o := ctx.Value(outboxKey{}).(*outbox)
	err := o.fit(size)
	if err != nil {
		o.wanted = max(size, expected)
	}
	return err
}

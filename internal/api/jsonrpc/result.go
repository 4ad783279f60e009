package jsonrpc

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"time"
)

// largeBytes is the size from which a response needs a turn to be sent.
const largeBytes = 256 << 10

// Result is an answer that can no longer fail.
type Result interface {
	WriteJSON(out *bufio.Writer) // out keeps its first error, so writes need no checks
	Size() int                   // roughly, the memory that it holds
}

// Encoded is JSON, or a piece of it, that is sent as it is.
type Encoded []byte

// Quote encodes a string.
func Quote(text string) Encoded { return plainJSON(text) }

// WriteJSON implements Result.
func (e Encoded) WriteJSON(out *bufio.Writer) { putBytes(out, e) }

// Size implements Result.
func (e Encoded) Size() int { return len(e) }

// InBase64 is bytes that become a JSON string as they are sent.
type InBase64 []byte

// WriteJSON implements Result.
func (b InBase64) WriteJSON(out *bufio.Writer) { putBase64(out, b) }

// Size implements Result.
func (b InBase64) Size() int { return len(b) }

// Joined is the pieces of one JSON value.
type Joined []Result

// WriteJSON implements Result.
func (j Joined) WriteJSON(out *bufio.Writer) {
	for _, piece := range j {
		piece.WriteJSON(out)
	}
}

// Size implements Result.
func (j Joined) Size() (total int) {
	for _, piece := range j {
		total += piece.Size()
	}
	return total
}

// With puts value in place of the first null of that name in the last piece, which is encoded.
// No string can be mistaken for the name, since its quotes would be escaped.
func (j Joined) With(name string, value Result) (Joined, error) {
	key, last := `"`+name+`":`, len(j)-1
	before, after, found := bytes.Cut(j[last].(Encoded), []byte(key+"null"))
	if !found {
		return nil, fmt.Errorf("encode the result: it has no place for %s", name)
	}
	return append(j[:last], Encoded(before), Encoded(key), value, Encoded(after)), nil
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
// It bounds those that are in hand. A slow program makes callers wait,
// as it would if they were all let in.
func (r Route) Relayed() Route {
	return Route{params: r.params, run: func(ctx context.Context, s *Server, args arguments) (Result, *Error) {
		if err := s.relaying.take(ctx, nil); err != nil {
			return nil, internalError(err)
		}
		defer s.relaying.release()
		return r.run(ctx, s, args)
	}}.Sized()
}

// Sized puts the responses of a route that changes nothing in an outbox. Waiting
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

package rpc

import (
	"bufio"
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

func (t turns) take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-time.After(turnTimeout):
		return fmt.Errorf("the node is busy with %d large responses, which is the limit; try again", cap(t))
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (t turns) release() { <-t }

// held is a result that has a turn until it is written or discarded.
type held struct {
	result
	turn turns
}

// release must be called once for each result of a call.
func release(res result) {
	if h, ok := res.(held); ok {
		h.turn.release()
	}
}

// large bounds the memory of a route that changes nothing and may load a block
// or more. Loading and sending have separate turns, so slow readers of large
// responses hold up no small one.
func (s *Server) large(r route) route {
	return s.sized(route{params: r.params, run: func(ctx context.Context, args arguments) (result, *Error) {
		if err := s.loading.take(ctx); err != nil {
			return nil, internalError(err)
		}
		defer s.loading.release()
		return r.run(ctx, args)
	}})
}

// sized gives the large responses of a route that changes nothing a turn to be sent in.
func (s *Server) sized(r route) route {
	return route{params: r.params, run: func(ctx context.Context, args arguments) (result, *Error) {
		res, failure := r.run(ctx, args)
		switch {
		case failure != nil || res.size() < largeBytes:
			return res, failure
		case s.sending.tryTake():
			return held{res, s.sending}, nil
		}
		// Waiting with the result in hand would defeat the bound, so it is built again.
		if err := s.sending.take(ctx); err != nil {
			return nil, internalError(err)
		}
		var again result
		defer func() {
			if again == nil {
				s.sending.release()
			}
		}()
		if again, failure = r.run(ctx, args); failure != nil {
			return nil, failure
		}
		return held{again, s.sending}, nil
	}}
}

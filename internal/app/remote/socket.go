package remote

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"net"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/protoio"
)

// socket speaks length-prefixed protobuf, one call at a time. Its own goroutines
// do the I/O, so a caller that gives up leaves the stream in step, and the end of
// the stream is seen while idle.
type socket struct {
	app       *App
	conn      net.Conn
	calls     chan socketCall
	responses chan *abci.Response
}

type socketCall struct {
	frames   []byte
	response chan *abci.Response // has room for the one
}

func newSocket(app *App, conn net.Conn) *socket {
	s := &socket{app: app, conn: conn, calls: make(chan socketCall), responses: make(chan *abci.Response)}
	app.workers.Go(func() { app.fail(s.read()) })
	app.workers.Go(func() { app.fail(s.serve()) })
	return s
}

func (s *socket) call(ctx context.Context, req *abci.Request) (*abci.Response, error) {
	// Servers hold their responses back until they are asked to flush.
	frames, err := encode(req, abci.ToRequestFlush())
	if err != nil {
		return nil, err
	}
	c := socketCall{frames, make(chan *abci.Response, 1)}
	for calls := s.calls; ; calls = nil {
		select {
		case calls <- c:
		case resp := <-c.response:
			return resp, nil
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-s.app.life.Done():
			return nil, context.Cause(s.app.life)
		}
	}
}

func encode(requests ...*abci.Request) ([]byte, error) {
	room := 0
	for _, req := range requests {
		room += binary.MaxVarintLen64 + req.Size()
	}
	frames := make([]byte, 0, room)
	for _, req := range requests {
		size := req.Size()
		frames = binary.AppendUvarint(frames, uint64(size))
		frames = frames[:len(frames)+size]
		if _, err := req.MarshalToSizedBuffer(frames[len(frames)-size:]); err != nil {
			return nil, fmt.Errorf("encode the request: %w", err)
		}
	}
	return frames, nil
}

func (s *socket) serve() error {
	for {
		select {
		case c := <-s.calls:
			if err := s.exchange(c); err != nil {
				return err
			}
		case resp := <-s.responses:
			return unexpected(resp)
		case <-s.app.life.Done():
			return errClosed
		}
	}
}

func (s *socket) exchange(c socketCall) error {
	if _, err := s.conn.Write(c.frames); err != nil {
		return err
	}
	resp, err := s.next()
	if err != nil {
		return err
	}
	c.response <- resp
	if resp, err = s.next(); err == nil && resp.GetFlush() == nil {
		return unexpected(resp)
	}
	return err
}

func (s *socket) next() (*abci.Response, error) {
	select {
	case resp := <-s.responses:
		return resp, nil
	case <-s.app.life.Done():
		return nil, errClosed
	}
}

func (s *socket) read() error {
	buffered := bufio.NewReader(s.conn)
	for {
		resp := new(abci.Response)
		// A reader that was kept would hold on to room for its largest message.
		if _, err := protoio.NewDelimitedReader(buffered, maxMessageSize).ReadMsg(resp); err != nil {
			return err
		}
		if exception := resp.GetException(); exception != nil {
			return fmt.Errorf("it raised an exception: %q", exception.Error)
		}
		select {
		case s.responses <- resp:
		case <-s.app.life.Done():
			return errClosed
		}
	}
}

func unexpected(resp *abci.Response) error {
	return fmt.Errorf("it sent a response that was not asked for (%T)", resp.Value)
}

package remote

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/internal/comet/authority"
)

// socket speaks length-prefixed protobuf, one call at a time. Its own goroutines
// do the I/O, so a caller that gives up leaves the stream in step, and the end of
// the stream is seen while idle.
type socket struct {
	app       *App
	conn      net.Conn
	calls     chan socketCall
	responses chan response
	readErr   chan error    // has room for the one
	refused   chan struct{} // closed when the application has failed a block
	refusal   error         // how; set before that
}

type response struct {
	*abci.Response
	authority *string
}

type socketCall struct {
	frames   []byte
	isBlock  bool          // it executes or commits one
	response chan response // has room for the one
}

// exception is an application's way to fail a call. The connection is of no use afterwards.
type exception string

func (e exception) Error() string { return fmt.Sprintf("it raised an exception: %q", string(e)) }

func newSocket(app *App, conn net.Conn) *socket {
	s := &socket{
		app: app, conn: conn, calls: make(chan socketCall), responses: make(chan response),
		readErr: make(chan error, 1), refused: make(chan struct{}),
	}
	app.workers.Go(func() { s.readErr <- s.read() })
	app.workers.Go(s.run)
	return s
}

func (s *socket) call(ctx context.Context, req *abci.Request) (*abci.Response, error) {
	beside := cmp.Or(authority.From(ctx), new(authority.Exchange))
	frames, err := encodeCall(req, beside.Sent)
	if err != nil {
		return nil, err
	}
	c := socketCall{frames, req.GetFinalizeBlock() != nil || req.GetCommit() != nil, make(chan response, 1)}
	for calls := s.calls; ; calls = nil {
		select {
		case calls <- c:
		case resp := <-c.response:
			beside.Received = resp.authority
			return resp.Response, nil
		case <-s.refused:
			return nil, s.refusal
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-s.app.life.Done():
			return nil, context.Cause(s.app.life)
		}
	}
}

// encodeCall ends with a flush, since servers hold their responses back until they are asked for one.
func encodeCall(req *abci.Request, sentAuthority *string) ([]byte, error) {
	if initChain := req.GetInitChain(); initChain != nil {
		return encodeInitChain(initChain, sentAuthority)
	}
	return encode(req, abci.ToRequestFlush())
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

// run tells a block that the application has failed from the loss of the application. CometBFT's
// server closes the one connection without a word on a panic, and sometimes on an error.
func (s *socket) run() {
	isInBlock, err := s.serve()
	if _, isRaised := errors.AsType[exception](err); isInBlock && (isRaised || s.app.isAlive()) {
		s.refusal = plainly(err)
		close(s.refused)
		return
	}
	s.app.fail(err)
}

// serve returns why the connection has ended, and whether a block was waiting for its answer.
func (s *socket) serve() (isInBlock bool, _ error) {
	for {
		select {
		case c := <-s.calls:
			resp, err := s.ask(c.frames)
			if err != nil {
				return c.isBlock, err
			}
			c.response <- resp
			if resp, err = s.next(); err != nil {
				return false, err
			} else if resp.GetFlush() == nil {
				return false, unexpected(resp.Response)
			}
		case resp := <-s.responses:
			return false, unexpected(resp.Response)
		case err := <-s.readErr:
			return false, err
		case <-s.app.life.Done():
			return false, errClosed
		}
	}
}

func (s *socket) ask(frames []byte) (response, error) {
	if _, err := s.conn.Write(frames); err != nil {
		return response{}, err
	}
	return s.next()
}

func (s *socket) next() (response, error) {
	select {
	case resp := <-s.responses:
		return resp, nil
	case err := <-s.readErr:
		return response{}, err
	case <-s.app.life.Done():
		return response{}, errClosed
	}
}

func (s *socket) read() error {
	buffered := bufio.NewReader(s.conn)
	for {
		resp, err := readResponse(buffered)
		if err != nil {
			return err
		}
		if raised := resp.GetException(); raised != nil {
			return exception(raised.Error)
		}
		select {
		case s.responses <- resp:
		case <-s.app.life.Done():
			return errClosed
		}
	}
}

func readResponse(r *bufio.Reader) (response, error) {
	size, err := binary.ReadUvarint(r)
	if err != nil {
		return response{}, err
	}
	if size > maxMessageSize {
		return response{}, fmt.Errorf("its response of %d bytes exceeds the limit of %d", size, maxMessageSize)
	}
	encoded := make([]byte, size)
	if _, err := io.ReadFull(r, encoded); err != nil {
		return response{}, err
	}
	resp := response{new(abci.Response), authorityInEnvelope(encoded)}
	return resp, resp.Unmarshal(encoded)
}

func unexpected(resp *abci.Response) error {
	return fmt.Errorf("it sent a response that was not asked for (%T)", resp.Value)
}

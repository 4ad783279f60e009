package jsonrpc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"
)

// clientConn puts each request's head through an intake, since net/http reads a head
// whole before any handler runs.
type clientConn struct {
	net.Conn
	ctx context.Context // ends when the server stops

	// These change only between net/http's reads.
	head   *intake
	inHead bool
}

type connKey struct{}

func connOf(r *http.Request) *clientConn { return r.Context().Value(connKey{}).(*clientConn) }

type connListener struct {
	net.Listener
	ctx context.Context
}

func (l connListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &clientConn{Conn: c, ctx: l.ctx}, nil
}

func (c *clientConn) Read(p []byte) (int, error) {
	if !c.inHead {
		return c.Conn.Read(p)
	}
	n, err := c.head.Read(p)
	switch {
	case errors.Is(err, errBusy):
		c.refuse(http.StatusServiceUnavailable, serverError(err))
	case errors.Is(err, errTooManyFields):
		c.refuse(http.StatusRequestHeaderFieldsTooLarge, invalidRequest(err))
	default:
		return n, err
	}
	c.inHead = false
	return 0, io.EOF
}

// refuse answers in place of net/http, which would not give the reason.
func (c *clientConn) refuse(status int, failure *Error) {
	defer c.Close()
	body := fmt.Sprintf(`{"jsonrpc":"2.0","id":null,"error":%s}`, plainJSON(failure))
	// An error here means that the client has gone. One that is still sending
	// would lose the answer if the rest went unread.
	_ = c.SetWriteDeadline(time.Now().Add(stallTimeout))
	_, _ = fmt.Fprintf(c, "HTTP/1.1 %d %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\nConnection: close\r\n\r\n%s",
		status, http.StatusText(status), len(body), body)
	if c.head.room.size == 0 {
		_, _ = io.CopyN(io.Discard, c.Conn, maxDiscardBytes)
	}
}

// followConn counts the connections, and holds a head's room until its request is answered.
func (s *Server) followConn(raw net.Conn, state http.ConnState) {
	c := raw.(*clientConn)
	if c.head != nil && state != http.StateActive {
		c.head.room.release()
	}
	switch c.inHead = false; state {
	case http.StateNew:
		s.conns.Add(1)
		fallthrough
	case http.StateIdle:
		const readAhead = 8 << 10 // net/http's own allowance beyond its limit
		c.head = s.newIntake(c.ctx, c.Conn, c.Conn, s.cfg.MaxBodyBytes+readAhead)
		c.head.fields, c.inHead = true, true
	case http.StateActive:
		c.head.arrived()
	case http.StateClosed, http.StateHijacked:
		s.conns.Done()
	}
}

// closeAfterLargeHead is there because net/http keeps the first line of an idle
// connection's last request.
func closeAfterLargeHead(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if connOf(r).head.room.size > 0 {
			w.Header().Set("Connection", "close")
		}
		next.ServeHTTP(w, r)
	})
}

package rpc

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/rowcast/rowcast/internal/events"
)

const websocketPath = "/websocket"

// connKey leads from a request to its connection.
type connKey struct{}

// socket is one WebSocket. Its calls run one after another, as those of a batch do.
type socket struct {
	*transport
	conn   *websocket.Conn
	client *events.Client
	// open outlasts the server's stop, so that last words can be written.
	open   context.Context
	cutOff func()        // ends every read and write at once
	turn   chan struct{} // the right to write a message

	// These belong to the goroutine that runs calls.
	replies *messageWriter
	callID  []byte
}

func (t *transport) serveWebSocket(w http.ResponseWriter, r *http.Request) {
	// The HTTP server forgets the connection at the upgrade, and Run must not.
	t.conns.Add(1)
	defer t.conns.Done()
	// Unless the origin is configured, the library takes only our own, or none.
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: t.cfg.allowsOrigin(r.Header.Get("Origin"))})
	if err != nil {
		return // Accept has answered
	}
	conn.SetReadLimit(t.cfg.MaxBodyBytes)
	raw := r.Context().Value(connKey{}).(net.Conn)
	ws := &socket{
		transport: t, conn: conn, client: t.events.NewClient(), open: context.WithoutCancel(r.Context()),
		cutOff: func() { _ = raw.Close() }, turn: make(chan struct{}, 1),
	}
	ws.replies = ws.newWriter()
	ws.serve(r.Context())
}

func (ws *socket) serve(ctx context.Context) {
	ctx, hungUp := context.WithCancel(context.WithValue(ctx, socketKey{}, ws))
	messages := make(chan []byte)
	var parts sync.WaitGroup
	parts.Go(func() {
		defer hungUp()
		ws.read(ctx, messages)
	})
	parts.Go(func() {
		defer hungUp()
		ws.sendEvents(ctx)
	})
	parts.Go(func() { ws.runCalls(ctx, messages) })
	parts.Go(func() { ws.ping(ctx) })

	<-ctx.Done()
	grace := time.AfterFunc(stopGrace, ws.cutOff)
	parts.Wait()
	grace.Stop()
	ws.client.UnsubscribeAll() // a call may have raced with the end
	ws.cutOff()
}

// read runs beside the calls, so that a long one neither delays a pong nor hides a hang-up.
func (ws *socket) read(ctx context.Context, messages chan<- []byte) {
	for {
		_, text, err := ws.conn.Read(ws.open)
		if err != nil {
			return
		}
		select {
		case messages <- text:
		case <-ctx.Done():
			return
		}
	}
}

func (ws *socket) runCalls(ctx context.Context, messages <-chan []byte) {
	for {
		select {
		case text := <-messages:
			err := ws.replies.send(func(out *bufio.Writer) {
				if m, failure := parseMessage(text); failure != nil {
					writeResponse(out, nil, nil, failure)
				} else {
					ws.answer(ctx, m, out)
				}
			})
			if err != nil {
				ws.cutOff()
			}
		case <-ctx.Done():
			return
		}
	}
}

func (ws *socket) ping(ctx context.Context) {
	for ticks := time.Tick(pingInterval); ; {
		select {
		case <-ticks:
			// A client need not be reading. TCP's keep-alive finds one that is dead.
			wait, cancel := context.WithTimeout(ctx, pingInterval)
			_ = ws.conn.Ping(wait)
			cancel()
		case <-ctx.Done():
			return
		}
	}
}

// messageWriter sends one goroutine's messages. It takes the socket's turn only
// when it has something to write, so a call that waits holds up no events.
type messageWriter struct {
	ws      *socket
	holding bool
	ending  bool           // the next write is the message's last
	pieces  io.WriteCloser // of a message too large for one write
}

func (ws *socket) newWriter() *messageWriter { return &messageWriter{ws: ws} }

func (m *messageWriter) hold() {
	if !m.holding {
		m.ws.turn <- struct{}{} // every holder's writes have a deadline
		m.holding = true
	}
}

// send makes one message of what write writes, unless that is nothing.
func (m *messageWriter) send(write func(*bufio.Writer)) error {
	out := m.ws.buffers.Get().(*bufio.Writer)
	out.Reset(m)
	write(out)
	m.ending = true
	err := out.Flush()
	out.Reset(nil)
	m.ws.buffers.Put(out)
	if err == nil && m.pieces != nil {
		err = m.patiently(m.pieces.Close)
	}
	if m.holding {
		<-m.ws.turn
	}
	*m = messageWriter{ws: m.ws}
	return err
}

func (m *messageWriter) Write(b []byte) (int, error) {
	m.hold()
	if m.ending && m.pieces == nil {
		return len(b), m.patiently(func() error { return m.ws.conn.Write(m.ws.open, websocket.MessageText, b) })
	}
	return len(b), m.patiently(func() (err error) {
		if m.pieces == nil {
			if m.pieces, err = m.ws.conn.Writer(m.ws.open, websocket.MessageText); err != nil {
				return err
			}
		}
		_, err = m.pieces.Write(b)
		return err
	})
}

func (m *messageWriter) patiently(write func() error) error {
	defer time.AfterFunc(writeTimeout, m.ws.cutOff).Stop()
	return write()
}

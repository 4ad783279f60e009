package jsonrpc

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/gorilla/websocket"
)

// WebSocketPath is where a client opens a WebSocket.
const WebSocketPath = "/websocket"

type socketKey struct{}

// socket is one WebSocket. Its calls run one after another, as those of a batch do.
// Whatever waits on the client waits in the connection, so closing that ends it all.
type socket struct {
	*transport
	conn   *websocket.Conn
	feed   Feed
	turn   chan struct{} // the right to write a message
	pinged chan string   // the client's latest ping, until it is answered

	// These belong to the goroutine that runs calls.
	replies *messageWriter
	callID  []byte
}

// incoming is a message with the room that it holds until it is answered.
type incoming struct {
	text []byte
	room *claim
}

func (t *transport) serveWebSocket(w http.ResponseWriter, r *http.Request) {
	if !t.admitOrigin(w, r) {
		return
	}
	// The HTTP server forgets the connection at the upgrade, and Run must not.
	t.conns.Add(1)
	defer t.conns.Done()
	const buffer = 4 << 10
	upgrader := websocket.Upgrader{
		ReadBufferSize: buffer, WriteBufferSize: buffer, HandshakeTimeout: stallTimeout,
		CheckOrigin: func(*http.Request) bool { return true },
		Error: func(w http.ResponseWriter, _ *http.Request, status int, cause error) {
			http.Error(w, cause.Error(), status)
		},
	}
	conn, err := upgrader.Upgrade(w, r, nil)
	if err != nil {
		return // Upgrade has answered
	}
	ws := &socket{transport: t, conn: conn, feed: t.service.NewFeed(), turn: make(chan struct{}, 1), pinged: make(chan string, 1)}
	ws.replies = ws.newWriter()
	conn.SetPingHandler(ws.notePing)
	// Returning lets go of the request, which may be large.
	ctx := connOf(r).ctx
	t.conns.Go(func() { ws.serve(ctx) })
}

func (ws *socket) cutOff() { _ = ws.conn.Close() }

func (ws *socket) serve(ctx context.Context) {
	ctx, hungUp := context.WithCancel(context.WithValue(ctx, socketKey{}, ws))
	messages := make(chan incoming)
	var parts sync.WaitGroup
	parts.Go(func() {
		defer hungUp()
		ws.read(ctx, messages)
	})
	parts.Go(func() {
		defer hungUp()
		ws.runFeed(ctx)
	})
	parts.Go(func() { ws.runCalls(ctx, messages) })
	parts.Go(func() { ws.keepAlive(ctx) })

	select {
	case <-ctx.Done():
	case <-ws.feed.Evicted():
		ws.cutOff()
	}
	grace := time.AfterFunc(stopGrace, ws.cutOff) // for last words
	parts.Wait()
	grace.Stop()
	ws.feed.Close() // a call may have raced with the end
	ws.cutOff()
}

// read runs beside the calls, so that a long one neither delays a pong nor hides a hang-up.
func (ws *socket) read(ctx context.Context, messages chan<- incoming) {
	for {
		m, err := ws.nextMessage(ctx)
		if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
			ws.refuse(websocket.CloseMessageTooBig, fmt.Errorf("message too large: the limit is %d bytes", tooLarge.Limit))
		} else if errors.Is(err, errBusy) {
			ws.refuse(websocket.CloseTryAgainLater, err)
		}
		if err != nil {
			return
		}
		select {
		case messages <- m:
		case <-ctx.Done():
			m.room.release()
			return
		}
	}
}

func (ws *socket) nextMessage(ctx context.Context) (incoming, error) {
	_ = ws.conn.SetReadDeadline(time.Time{}) // a closed connection fails the read too
	_, src, err := ws.conn.NextReader()
	if err != nil {
		return incoming{}, err
	}
	_ = ws.conn.SetReadDeadline(time.Now().Add(readTimeout))
	in := ws.newIntake(ctx, ws.conn.NetConn(), src, ws.cfg.MaxBodyBytes)
	text, err := in.readAll(false)
	if err != nil {
		in.room.release()
	}
	return incoming{text, &in.room}, err
}

// refuse reads on until the client closes, since unread data would cost it the reason.
func (ws *socket) refuse(code int, cause error) {
	for err := ws.sendClose(code, cause); err == nil; {
		_, _, err = ws.conn.NextReader()
	}
}

func (ws *socket) sendClose(code int, cause error) error {
	return ws.control(websocket.CloseMessage, websocket.FormatCloseMessage(code, cause.Error()))
}

func (ws *socket) control(kind int, data []byte) error {
	return ws.conn.WriteControl(kind, data, time.Now().Add(writeTimeout))
}

func (ws *socket) runCalls(ctx context.Context, messages <-chan incoming) {
	for {
		select {
		case in := <-messages:
			err := ws.replies.send(func(out *bufio.Writer) {
				if m, failure := parseMessage(in.text); failure != nil {
					writeResponse(out, nil, nil, failure)
				} else {
					ws.answer(ctx, m, out)
				}
			})
			ws.callID = nil // it points into the message
			in.room.release()
			if err != nil && !errors.Is(err, websocket.ErrCloseSent) {
				ws.cutOff()
			}
		case <-ctx.Done():
			return
		}
	}
}

// notePing leaves the pong to keepAlive, since it may wait behind a message that the client has yet to read.
func (ws *socket) notePing(data string) error {
	select {
	case <-ws.pinged:
	default:
	}
	ws.pinged <- data // the reader is the only sender
	return nil
}

// keepAlive wants no pongs: a client need not be reading, and TCP's keep-alive finds one that is dead.
func (ws *socket) keepAlive(ctx context.Context) {
	for ticks := time.Tick(pingInterval); ; {
		var err error
		select {
		case <-ticks:
			err = ws.control(websocket.PingMessage, nil)
		case data := <-ws.pinged:
			err = ws.control(websocket.PongMessage, []byte(data))
		case <-ctx.Done():
			return
		}
		if err != nil && !errors.Is(err, websocket.ErrCloseSent) {
			ws.cutOff()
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
		m.renewDeadline()
		err = m.pieces.Close()
	}
	if m.holding {
		<-m.ws.turn
	}
	*m = messageWriter{ws: m.ws}
	return err
}

func (m *messageWriter) Write(b []byte) (n int, err error) {
	m.hold()
	m.renewDeadline()
	if m.pieces == nil {
		if m.ending {
			return len(b), m.ws.conn.WriteMessage(websocket.TextMessage, b)
		}
		if m.pieces, err = m.ws.conn.NextWriter(websocket.TextMessage); err != nil {
			return 0, err
		}
	}
	return m.pieces.Write(b)
}

// renewDeadline needs the turn. The library only notes the time, so it cannot fail.
func (m *messageWriter) renewDeadline() { _ = m.ws.conn.SetWriteDeadline(time.Now().Add(writeTimeout)) }

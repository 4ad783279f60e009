package jsonrpc

import (
	"bufio"
	"context"
	"errors"
	"time"

	"github.com/gorilla/websocket"
)

// Feed is the source of what one WebSocket is sent besides the answers to its calls.
type Feed interface {
	// Run sends until ctx ends or it cannot go on, and returns the cause. The socket then closes.
	Run(ctx context.Context, out *Sender) error
	// Evicted is closed to have the socket cut off at once, even within a message.
	Evicted() <-chan struct{}
	// Close is called once Run and the socket's last call have returned.
	Close()
}

// HoldFeed gives a handler the feed of the WebSocket that its call came by, if any,
// and the call's id, which it must copy to keep. The feed sends nothing more until
// the call has been answered.
func HoldFeed(ctx context.Context) (feed Feed, callID []byte, ok bool) {
	ws, ok := ctx.Value(socketKey{}).(*socket)
	if !ok {
		return nil, nil, false
	}
	ws.replies.hold()
	return ws.feed, ws.callID, true
}

// Sender writes a feed's messages, each as a further response to an earlier call.
// It is for the goroutine of Run alone.
type Sender struct{ w *messageWriter }

// Send sends a result if it is still wanted when no call holds the feed.
func (s *Sender) Send(callID []byte, res Result, wanted func() bool) error {
	return s.w.send(func(out *bufio.Writer) {
		if s.w.hold(); wanted() {
			writeResponse(out, callID, res, nil)
		}
	})
}

// SendError sends a "Server error".
func (s *Sender) SendError(callID []byte, cause error) error {
	return s.w.send(func(out *bufio.Writer) { writeResponse(out, callID, nil, serverError(cause)) })
}

// Expel tells a client that it has broken a rule, and gives it time to hang up.
// Hanging up first could cost it what it has yet to read.
func (s *Sender) Expel(ctx context.Context, cause error) {
	if s.w.ws.sendClose(websocket.ClosePolicyViolation, cause) != nil {
		return
	}
	select {
	case <-ctx.Done():
	case <-time.After(writeTimeout):
	}
}

func (ws *socket) runFeed(ctx context.Context) {
	if cause := ws.feed.Run(ctx, &Sender{ws.newWriter()}); errors.Is(cause, errStopping) {
		_ = ws.sendClose(websocket.CloseGoingAway, cause) // it fails only if the client has gone
	}
}

package rpc

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gorilla/websocket"

	"github.com/rowcast/rowcast/internal/api/events"
)

type socketKey struct{}

type subscribeParams struct{ query stringField }

func (p *subscribeParams) list() []param { return []param{required("query", &p.query)} }

// maxSubscriptionID bounds what is kept with, and repeated in, every event.
const maxSubscriptionID = 1 << 10

// changeSubscriptions holds events back until the call has been answered.
func changeSubscriptions(ctx context.Context, change func(*socket) error) (result, error) {
	ws, ok := ctx.Value(socketKey{}).(*socket)
	if !ok {
		return nil, errors.New("subscriptions need a WebSocket: connect to " + websocketPath)
	}
	ws.replies.hold()
	return encoded("{}"), change(ws)
}

func subscribe(ctx context.Context, p *subscribeParams) (result, error) {
	return changeSubscriptions(ctx, func(ws *socket) error {
		if len(ws.callID) > maxSubscriptionID {
			return fmt.Errorf("the id of a subscription has %d bytes, and the limit is %d", len(ws.callID), maxSubscriptionID)
		}
		return ws.client.Subscribe(string(p.query), bytes.Clone(ws.callID))
	})
}

func unsubscribe(ctx context.Context, p *subscribeParams) (result, error) {
	return changeSubscriptions(ctx, func(ws *socket) error { return ws.client.Unsubscribe(string(p.query)) })
}

func unsubscribeAll(ctx context.Context, _ *noParams) (result, error) {
	return changeSubscriptions(ctx, func(ws *socket) error {
		if len(ws.client.UnsubscribeAll()) == 0 {
			return events.ErrNotSubscribed
		}
		return nil
	})
}

// sendEvents delivers events until it cannot, and then tells the client why and
// closes the socket, so that no event is ever missed in silence.
func (ws *socket) sendEvents(ctx context.Context) {
	w := ws.newWriter()
	cause := ws.client.Run(ctx, func(sub *events.Subscription, m events.Message) error {
		return w.send(func(out *bufio.Writer) {
			if w.hold(); sub.Active() {
				writeResponse(out, sub.ID, joined{
					encoded(`{"query":`), encoded(plainJSON(sub.Query)),
					encoded(`,"data":`), encoded(m.Data), encoded(`,"events":`), encoded(m.Events), encoded("}"),
				}, nil)
			}
		})
	})
	failure := serverError(fmt.Errorf("subscription was canceled (reason: %w)", cause))
	for _, sub := range ws.client.UnsubscribeAll() {
		if w.send(func(out *bufio.Writer) { writeResponse(out, sub.ID, nil, failure) }) != nil {
			break
		}
	}
	switch {
	case errors.Is(cause, errStopping):
		_ = ws.sendClose(websocket.CloseGoingAway, cause) // it fails only if the client has gone
	case errors.Is(cause, events.ErrSlow) && ws.sendClose(websocket.ClosePolicyViolation, cause) == nil:
		// Hanging up first could cost the client what it has yet to read.
		select {
		case <-ctx.Done():
		case <-time.After(writeTimeout):
		}
	}
}

package rpc

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/rowcast/rowcast/internal/api/events"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
)

type subscribeParams struct{ query jsonrpc.StringField }

func (p *subscribeParams) List() []jsonrpc.Param {
	return []jsonrpc.Param{jsonrpc.Required("query", &p.query)}
}

// maxSubscriptionID bounds what is kept with, and repeated in, every event.
const maxSubscriptionID = 1 << 10

// changeSubscriptions holds events back until the call has been answered.
func changeSubscriptions(ctx context.Context, change func(client *events.Client, callID []byte) error) (jsonrpc.Result, error) {
	feed, callID, ok := jsonrpc.HoldFeed(ctx)
	if !ok {
		return nil, errors.New("subscriptions need a WebSocket: connect to " + jsonrpc.WebSocketPath)
	}
	return jsonrpc.Encoded("{}"), change(feed.(subscriber).client, callID)
}

func subscribe(ctx context.Context, p *subscribeParams) (jsonrpc.Result, error) {
	return changeSubscriptions(ctx, func(client *events.Client, callID []byte) error {
		if len(callID) > maxSubscriptionID {
			return fmt.Errorf("the id of a subscription has %d bytes, and the limit is %d", len(callID), maxSubscriptionID)
		}
		return client.Subscribe(string(p.query), bytes.Clone(callID))
	})
}

func unsubscribe(ctx context.Context, p *subscribeParams) (jsonrpc.Result, error) {
	return changeSubscriptions(ctx, func(client *events.Client, _ []byte) error { return client.Unsubscribe(string(p.query)) })
}

func unsubscribeAll(ctx context.Context, _ *jsonrpc.NoParams) (jsonrpc.Result, error) {
	return changeSubscriptions(ctx, func(client *events.Client, _ []byte) error {
		if len(client.UnsubscribeAll()) == 0 {
			return events.ErrNotSubscribed
		}
		return nil
	})
}

// subscriber feeds a WebSocket the events of its subscriptions.
type subscriber struct{ client *events.Client }

func (s *Server) newSubscriber() jsonrpc.Feed { return subscriber{s.events.NewClient()} }

func (s subscriber) Evicted() <-chan struct{} { return s.client.Evicted() }
func (s subscriber) Close()                   { s.client.UnsubscribeAll() }

// Run delivers events until it cannot, and then tells the client why, so that no
// event is ever missed in silence.
func (s subscriber) Run(ctx context.Context, out *jsonrpc.Sender) error {
	cause := s.client.Run(ctx, func(sub *events.Subscription, m events.Message) error {
		return out.Send(sub.ID, jsonrpc.Joined{
			jsonrpc.Encoded(`{"query":`), jsonrpc.Quote(sub.Query),
			jsonrpc.Encoded(`,"data":`), jsonrpc.Encoded(m.Data),
			jsonrpc.Encoded(`,"events":`), jsonrpc.Encoded(m.Events), jsonrpc.Encoded("}"),
		}, sub.Active)
	})
	canceled := fmt.Errorf("subscription was canceled (reason: %w)", cause)
	for _, sub := range s.client.UnsubscribeAll() {
		if out.SendError(sub.ID, canceled) != nil {
			break
		}
	}
	if errors.Is(cause, events.ErrSlow) {
		out.Expel(ctx, cause)
	}
	return cause
}

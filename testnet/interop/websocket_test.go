package interop

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"testing"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	jsonrpc "github.com/cometbft/cometbft/rpc/jsonrpc/client"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/stretchr/testify/require"
)

// socket is CometBFT's WebSocket client. Unlike the subscriptions of its typed
// client, it shows every answer, and every event that does not decode.
type socket struct {
	*jsonrpc.WSClient
	t *testing.T
}

func dial(t *testing.T, n *node) socket {
	t.Helper()
	client, err := jsonrpc.NewWS(n.url(), "/websocket", jsonrpc.MaxReconnectAttempts(0))
	require.NoError(t, err)
	require.NoError(t, client.Start())
	t.Cleanup(func() { _ = client.Stop() }) // it has stopped itself if the node went first
	return socket{client, t}
}

// RoundTrip lets the typed client, which has only HTTP, make its calls here.
func (s socket) RoundTrip(req *http.Request) (*http.Response, error) {
	defer req.Body.Close()
	var call rpctypes.RPCRequest
	if err := json.NewDecoder(req.Body).Decode(&call); err != nil {
		return nil, err
	}
	if err := s.Send(req.Context(), call); err != nil {
		return nil, err
	}
	answer, err := s.receive(req.Context())
	if err != nil {
		return nil, err
	}
	body, err := json.Marshal(answer)
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(bytes.NewReader(body))}, err
}

func (s socket) receive(ctx context.Context) (rpctypes.RPCResponse, error) {
	select {
	case answer, open := <-s.ResponsesCh:
		if !open {
			return answer, errors.New("the WebSocket is closed")
		}
		return answer, nil
	case <-ctx.Done():
		return rpctypes.RPCResponse{}, ctx.Err()
	}
}

// next returns the next message. The answer to a call has no Query.
func (s socket) next(ctx context.Context) (event coretypes.ResultEvent) {
	s.t.Helper()
	message, err := s.receive(ctx)
	require.NoError(s.t, err)
	require.Nil(s.t, message.Error)
	require.NoError(s.t, cmtjson.Unmarshal(message.Result, &event), "%s", message.Result)
	return event
}

// call waits for its answer, and returns the number of events that came first.
func (s socket) call(ctx context.Context, method string, params map[string]any) (events int) {
	s.t.Helper()
	require.NoError(s.t, s.Call(ctx, method, params))
	for s.next(ctx).Query != "" {
		events++
	}
	return events
}

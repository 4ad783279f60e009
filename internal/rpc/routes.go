package rpc

import (
	"bufio"
	"context"
	"fmt"

	cmtjson "github.com/cometbft/cometbft/libs/json"
)

func (s *Server) routeTable() map[string]route {
	return map[string]route{
		"health":   newRoute(s.health),
		"status":   newRoute(s.status),
		"net_info": newRoute(s.netInfo),
		"block":    newRoute(s.block),

		// CheckTx runs inline for both. That keeps a client's order, needs no
		// queue, and lets the asynchronous caller hear of a refusal too.
		"broadcast_tx_async":  newRoute(s.broadcastTx),
		"broadcast_tx_sync":   newRoute(s.broadcastTx),
		"broadcast_tx_commit": newRoute(s.broadcastTxCommit),

		"abci_query": newRoute(s.abciQuery),
	}
}

// route is a handler with its types erased.
type route struct {
	params []string // in their positional order
	run    func(context.Context, arguments) (result, *Error)
}

// paramList is a pointer to a struct that lists its fields as parameters.
type paramList[P any] interface {
	*P
	list() []param
}

// newRoute makes a route of a handler. What the handler returns is encoded by
// CometBFT's rules, unless it is a result and so writes itself.
func newRoute[P, R any, L paramList[P]](handle func(context.Context, L) (R, error)) route {
	return route{
		params: paramNames(L(new(P)).list()),
		run: func(ctx context.Context, args arguments) (result, *Error) {
			params := L(new(P))
			if err := bind(params.list(), args); err != nil {
				return nil, invalidParams(err)
			}
			value, err := handle(ctx, params)
			if err != nil {
				return nil, internalError(err)
			}
			if res, ok := any(value).(result); ok {
				return res, nil
			}
			text, err := cmtjson.Marshal(value)
			if err != nil {
				return nil, internalError(fmt.Errorf("encode the result: %w", err))
			}
			return encoded(text), nil
		},
	}
}

// result is an answer that can no longer fail.
type result interface {
	writeJSON(out *bufio.Writer)
}

type encoded []byte

func (e encoded) writeJSON(out *bufio.Writer) { putBytes(out, e) }

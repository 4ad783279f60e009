package rpc

import (
	"context"
	"fmt"

	cmtjson "github.com/cometbft/cometbft/libs/json"

	"github.com/rowcast/rowcast/internal/api/escape"
)

func (s *Server) routeTable() map[string]route {
	return map[string]route{
		"health":          newRoute(s.health),
		"status":          newRoute(s.status),
		"net_info":        s.sized(newRoute(s.netInfo)),
		"genesis":         newRoute(s.genesis),
		"genesis_chunked": newRoute(s.genesisChunked),

		"block":            s.large(newRoute(s.block)),
		"block_by_hash":    s.large(newRoute(s.blockByHash)),
		"block_results":    s.large(newRoute(s.blockResults)),
		"blockchain":       s.large(newRoute(s.blockchain)),
		"header":           newRoute(s.header),
		"header_by_hash":   newRoute(s.headerByHash),
		"commit":           s.sized(newRoute(s.commit)),
		"validators":       newRoute(s.validators),
		"consensus_params": newRoute(s.consensusParams),

		"consensus_state":      s.large(newRoute(s.consensusState)),
		"dump_consensus_state": s.large(newRoute(s.dumpConsensusState)),

		"tx":           s.indexed(s.large(newRoute(s.tx))),
		"tx_status":    s.indexed(s.large(newRoute(s.txStatus))),
		"tx_search":    s.indexed(s.large(newRoute(s.txSearch))),
		"block_search": s.indexed(s.large(newRoute(s.blockSearch))),

		"da_header":       s.large(newRoute(s.daHeader)),
		"share_proof":     newRoute(s.shareProof),
		"namespace_proof": s.large(newRoute(s.namespaceProof)),
		"tx_limits":       newRoute(s.txLimits),

		"unconfirmed_txs":     s.large(newRoute(s.unconfirmedTxs)),
		"num_unconfirmed_txs": newRoute(s.numUnconfirmedTxs),
		"check_tx":            newRoute(s.checkTx),

		// CheckTx runs inline for both. That keeps a client's order, needs no
		// queue, and lets the asynchronous caller hear of a refusal too.
		"broadcast_tx_async":  newRoute(s.broadcastTx),
		"broadcast_tx_sync":   newRoute(s.broadcastTx),
		"broadcast_tx_commit": newRoute(s.broadcastTxCommit),

		"broadcast_evidence": newRoute(s.broadcastEvidence),

		"abci_query": s.queried(newRoute(s.abciQuery)),
		"abci_info":  newRoute(s.abciInfo),

		"subscribe":       newRoute(subscribe),
		"unsubscribe":     newRoute(unsubscribe),
		"unsubscribe_all": newRoute(unsubscribeAll),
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
			return encoded(escape.JSON(text)), nil
		},
	}
}

package rpc

import (
	"context"
	"fmt"

	cmtjson "github.com/cometbft/cometbft/libs/json"

	"github.com/rowcast/rowcast/internal/api/escape"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
)

// routes lists every route under the file of its handler. A route that changes nothing
// and may build a big answer says how to bound its memory: Sized counts the answer, Large
// also limits the calls that load blocks at once, and Relayed those that ask the application.
func (s *Server) routes() map[string]jsonrpc.Route {
	return map[string]jsonrpc.Route{
		// status.go
		"health": newRoute(s.health),
		"status": newRoute(s.status),

		// netinfo.go
		"net_info": newRoute(s.netInfo).Sized(),

		// genesis.go
		"genesis":         newRoute(s.genesis),
		"genesis_chunked": newRoute(s.genesisChunked),

		// limits.go
		"tx_limits": newRoute(s.txLimits),

		// block.go, block_results.go
		"block":         newRoute(s.block).Large(),
		"block_by_hash": newRoute(s.blockByHash).Large(),
		"block_results": newRoute(s.blockResults).Large(),

		// header.go
		"header":         newRoute(s.header),
		"header_by_hash": newRoute(s.headerByHash),
		"commit":         newRoute(s.commit).Sized(),
		"blockchain":     newRoute(s.blockchain).Large(),

		// validators.go
		"validators":       newRoute(s.validators),
		"consensus_params": newRoute(s.consensusParams),

		// consensus.go
		"consensus_state":      newRoute(s.consensusState).Large(),
		"dump_consensus_state": newRoute(s.dumpConsensusState).Large(),

		// tx.go
		"tx":        newRoute(s.tx).Large().After(s.awaitIndex),
		"tx_status": newRoute(s.txStatus).Large().After(s.awaitIndex),

		// search.go
		"tx_search":    newRoute(s.txSearch).Large().After(s.awaitIndex),
		"block_search": newRoute(s.blockSearch).Large().After(s.awaitIndex),

		// proofs.go
		"da_header":       newRoute(s.daHeader).Large(),
		"share_proof":     newRoute(s.shareProof),
		"namespace_proof": newRoute(s.namespaceProof).Large(),

		// mempool.go
		"unconfirmed_txs":     newRoute(s.unconfirmedTxs).Large(),
		"num_unconfirmed_txs": newRoute(s.numUnconfirmedTxs),
		"check_tx":            newRoute(s.checkTx),

		// broadcast.go. CheckTx runs inline even for the first. That keeps a client's order,
		// needs no queue, and lets the asynchronous caller hear of a refusal too.
		"broadcast_tx_async":  newRoute(s.broadcastTx),
		"broadcast_tx_sync":   newRoute(s.broadcastTx),
		"broadcast_tx_commit": newRoute(s.broadcastTxCommit),

		// evidence.go
		"broadcast_evidence": newRoute(s.broadcastEvidence),

		// abci.go
		"abci_query": newRoute(s.abciQuery).Relayed(),
		"abci_info":  newRoute(s.abciInfo),

		// subscribe.go
		"subscribe":       newRoute(subscribe),
		"unsubscribe":     newRoute(unsubscribe),
		"unsubscribe_all": newRoute(unsubscribeAll),
	}
}

// newRoute makes a route of a handler. What the handler returns is encoded by
// CometBFT's rules, unless it is a jsonrpc.Result and so writes itself.
func newRoute[P, R any, L jsonrpc.Params[P]](handle func(context.Context, L) (R, error)) jsonrpc.Route {
	return jsonrpc.NewRoute(func(ctx context.Context, params L) (jsonrpc.Result, error) {
		value, err := handle(ctx, params)
		if err != nil {
			return nil, err
		}
		if res, ok := any(value).(jsonrpc.Result); ok {
			return res, nil
		}
		text, err := cmtjson.Marshal(value)
		if err != nil {
			return nil, fmt.Errorf("encode the result: %w", err)
		}
		return jsonrpc.Encoded(escape.JSON(text)), nil
	})
}

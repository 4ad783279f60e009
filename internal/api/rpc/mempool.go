package rpc

import (
	"context"
	"fmt"
	"slices"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"

	"github.com/rowcast/rowcast/internal/api/jsonrpc"
)

type limitParams struct{ limit jsonrpc.IntField }

func (p *limitParams) List() []jsonrpc.Param {
	return []jsonrpc.Param{jsonrpc.Optional("limit", &p.limit)}
}

func (s *Server) unconfirmedTxs(_ context.Context, p *limitParams) (jsonrpc.Result, error) {
	pool := s.node.Mempool
	txs := pool.Oldest(pageSize(p.limit))
	for i, size := 0, 0; i < len(txs); i++ {
		if size += len(txs[i]); i > 0 && size > maxPageBytes {
			txs = slices.Clone(txs[:i]) // the copy lets go of the rest
		}
	}
	opening := fmt.Appendf(nil, `{"n_txs":"%d","total":"%d","total_bytes":"%d","txs":[`, len(txs), pool.Len(), pool.Bytes())
	return &txsResult{before: opening, txs: txs, after: []byte("]}")}, nil
}

func (s *Server) numUnconfirmedTxs(context.Context, *jsonrpc.NoParams) (*coretypes.ResultUnconfirmedTxs, error) {
	count := s.node.Mempool.Len()
	return &coretypes.ResultUnconfirmedTxs{Count: count, Total: count, TotalBytes: s.node.Mempool.Bytes()}, nil
}

func (s *Server) checkTx(ctx context.Context, p *txParams) (*coretypes.ResultCheckTx, error) {
	check, err := s.node.Mempool.Probe(ctx, p.tx)
	if err != nil {
		return nil, err
	}
	return &coretypes.ResultCheckTx{ResponseCheckTx: *check}, nil
}

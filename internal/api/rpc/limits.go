package rpc

import (
	"context"

	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/rowset"
)

// TxLimits is the result of the tx_limits route: all that decides whether a
// transaction is too large for this node.
type TxLimits struct {
	Blobs         bool  `json:"blobs"`
	MaxTxBytes    int64 `json:"max_tx_bytes"`
	MaxBodyBytes  int64 `json:"max_body_bytes"`
	MaxBlockBytes int64 `json:"max_block_bytes"`
	Validators    int32 `json:"validators"` // whose commit takes room in a block
}

func (s *Server) txLimits(context.Context, *jsonrpc.NoParams) (*TxLimits, error) {
	state := s.node.Executor.State()
	return &TxLimits{
		Blobs: state.Params.Format == rowset.Blobs, MaxTxBytes: int64(s.node.MaxTxBytes), MaxBodyBytes: s.cfg.MaxBodyBytes,
		MaxBlockBytes: state.Params.MaxBytes, Validators: int32(state.Validators.Len()),
	}, nil
}

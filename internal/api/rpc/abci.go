package rpc

import (
	"bytes"
	"context"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/version"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/escape"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
)

type queryParams struct {
	path   jsonrpc.StringField
	data   jsonrpc.HexField
	height jsonrpc.IntField
	prove  jsonrpc.BoolField
}

func (p *queryParams) List() []jsonrpc.Param {
	return []jsonrpc.Param{
		jsonrpc.Optional("path", &p.path),
		jsonrpc.Optional("data", &p.data),
		jsonrpc.Optional("height", &p.height),
		jsonrpc.Optional("prove", &p.prove),
	}
}

// abciQuery leaves the height to the application, which alone knows what it keeps.
func (s *Server) abciQuery(ctx context.Context, p *queryParams) (jsonrpc.Result, error) {
	resp, err := s.node.App.Query(ctx, &abci.RequestQuery{
		Path:   string(p.path),
		Data:   p.data,
		Height: p.height.Value,
		Prove:  bool(p.prove),
	})
	if err != nil {
		return nil, err
	}
	// CometBFT's encoder would copy a large key or value five times.
	rest := *resp
	rest.Key, rest.Value = nil, nil
	text, err := cmtjson.Marshal(&coretypes.ResultABCIQuery{Response: rest})
	res := jsonrpc.Joined{jsonrpc.Encoded(escape.JSON(text))}
	if err == nil && resp.Key != nil {
		res, err = res.With("key", jsonrpc.InBase64(bytes.Clone(resp.Key))) // the application may reuse its buffers
	}
	if err == nil && resp.Value != nil {
		res, err = res.With("value", jsonrpc.InBase64(bytes.Clone(resp.Value)))
	}
	return res, err
}

func (s *Server) abciInfo(ctx context.Context, _ *jsonrpc.NoParams) (*coretypes.ResultABCIInfo, error) {
	resp, err := s.node.App.Info(ctx, &abci.RequestInfo{
		Version: cometVersion, BlockVersion: chain.BlockVersion, P2PVersion: version.P2PProtocol, AbciVersion: version.ABCIVersion,
	})
	if err != nil {
		return nil, err
	}
	return &coretypes.ResultABCIInfo{Response: *resp}, nil
}

package rpc

import (
	"context"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"

	"github.com/rowcast/rowcast/internal/api/escape"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/internal/comet/authority"
)

type validatorsParams struct {
	height jsonrpc.IntField
	paging
}

func (p *validatorsParams) List() []jsonrpc.Param {
	return []jsonrpc.Param{jsonrpc.Optional("height", &p.height), jsonrpc.Optional("page", &p.page), jsonrpc.Optional("per_page", &p.perPage)}
}

func (s *Server) validators(_ context.Context, p *validatorsParams) (*coretypes.ResultValidators, error) {
	height, err := s.plannedHeight(p.height)
	if err != nil {
		return nil, err
	}
	set, err := load(s, s.node.Store.Validators, height)
	if err != nil {
		return nil, err
	}
	page, err := pageOf(comet.ValidatorSet(set).Validators, p.paging)
	if err != nil {
		return nil, err
	}
	return &coretypes.ResultValidators{BlockHeight: height, Validators: page, Count: len(page), Total: set.Len()}, nil
}

func (s *Server) consensusParams(_ context.Context, p *heightParams) (jsonrpc.Result, error) {
	height, err := s.plannedHeight(p.height)
	if err != nil {
		return nil, err
	}
	params, err := load(s, s.node.Store.Params, height)
	if err != nil {
		return nil, err
	}
	text, err := cmtjson.Marshal(&coretypes.ResultConsensusParams{BlockHeight: height, ConsensusParams: comet.Params(params)})
	return jsonrpc.Encoded(escape.JSON(authority.InJSON(text, "consensus_params", params.Authority))), err
}

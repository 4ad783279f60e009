package rpc

import (
	"context"
	"errors"
	"fmt"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/comet"
)

const maxBlockMetas = 20

func (s *Server) header(_ context.Context, p *heightParams) (*coretypes.ResultHeader, error) {
	height, err := s.shownHeight(p.height)
	if err != nil {
		return nil, err
	}
	return s.headerAt(height)
}

func (s *Server) headerByHash(_ context.Context, p *hashParams) (*coretypes.ResultHeader, error) {
	height, err := s.heightOf(p.hash)
	if err != nil {
		return nil, err
	}
	return s.headerAt(height)
}

func (s *Server) headerAt(height int64) (*coretypes.ResultHeader, error) {
	if height == 0 {
		return &coretypes.ResultHeader{}, nil
	}
	head, err := load(s, s.node.Store.Head, height)
	if err != nil {
		return nil, err
	}
	return &coretypes.ResultHeader{Header: new(comet.Header(&head.Header))}, nil
}

// commit gives the commit that the next block carries, and until there is one,
// the commit that this node saw.
func (s *Server) commit(_ context.Context, p *heightParams) (*coretypes.ResultCommit, error) {
	height, err := s.shownHeight(p.height)
	if err != nil {
		return nil, err
	}
	if height == 0 {
		return nil, errNoBlocks
	}
	head, err := load(s, s.node.Store.Head, height)
	if err != nil {
		return nil, err
	}
	header := comet.Header(&head.Header)
	if height < s.latestHeight() {
		next, err := load(s, s.node.Store.Head, height+1)
		if err != nil {
			return nil, err
		}
		return coretypes.NewResultCommit(&header, comet.Commit(next.LastCommit), true), nil
	}
	seen, err := load(s, s.node.Store.Commit, height)
	if err != nil {
		return nil, err
	}
	return coretypes.NewResultCommit(&header, comet.Commit(seen), false), nil
}

type rangeParams struct{ min, max jsonrpc.IntField }

func (p *rangeParams) List() []jsonrpc.Param {
	return []jsonrpc.Param{jsonrpc.Optional("minHeight", &p.min), jsonrpc.Optional("maxHeight", &p.max)}
}

func (s *Server) blockchain(_ context.Context, p *rangeParams) (*coretypes.ResultBlockchainInfo, error) {
	if p.min.Value < 0 || p.max.Value < 0 {
		return nil, errors.New("heights must be non-negative")
	}
	info := &coretypes.ResultBlockchainInfo{LastHeight: s.latestHeight()}
	highest := info.LastHeight
	if p.max.Value > 0 {
		highest = min(highest, p.max.Value)
	}
	lowest := max(p.min.Value, s.lowestHeight(), highest-maxBlockMetas+1)
	if lowest > highest {
		return nil, earlyError{lowest, fmt.Errorf("min height %d can't be greater than max height %d", lowest, highest)}
	}
	for height := highest; height >= lowest; height-- {
		meta, err := load(s, s.node.Store.Meta, height)
		if err != nil {
			return nil, err
		}
		header, err := s.headerAt(height)
		if err != nil {
			return nil, err
		}
		info.BlockMetas = append(info.BlockMetas, &types.BlockMeta{
			BlockID: comet.BlockID(meta.ID), BlockSize: int(meta.Size), Header: *header.Header, NumTxs: meta.Txs,
		})
	}
	return info, nil
}

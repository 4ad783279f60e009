package rpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/internal/api/index"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/comet"
)

type searchParams struct {
	query, order jsonrpc.StringField
	paging
}

func (p *searchParams) List() []jsonrpc.Param {
	return []jsonrpc.Param{jsonrpc.Required("query", &p.query), jsonrpc.Optional("page", &p.page), jsonrpc.Optional("per_page", &p.perPage), jsonrpc.Optional("order_by", &p.order)}
}

type txSearchParams struct {
	searchParams
	prove jsonrpc.BoolField
}

func (p *txSearchParams) List() []jsonrpc.Param {
	return slices.Insert(p.searchParams.List(), 1, jsonrpc.Optional("prove", &p.prove))
}

// searchKind is what tells the two searches apart.
type searchKind struct {
	listName     string
	defaultOrder jsonrpc.StringField
	find         func(context.Context, *query.Query) ([]index.Position, error)
	load         func(index.Position) (jsonrpc.Result, error)
}

func (s *Server) txSearch(ctx context.Context, p *txSearchParams) (jsonrpc.Result, error) {
	if s.node.Index == nil {
		return nil, errNoTxIndex
	}
	return s.search(ctx, &p.searchParams, searchKind{"txs", "asc", s.node.Index.SearchTxs, func(at index.Position) (jsonrpc.Result, error) {
		return s.provenTx(ctx, at, p.prove)
	}})
}

func (s *Server) blockSearch(ctx context.Context, p *searchParams) (jsonrpc.Result, error) {
	if s.node.Index == nil {
		return nil, errNoBlockIndex
	}
	return s.search(ctx, p, searchKind{"blocks", "desc", s.node.Index.SearchBlocks, func(at index.Position) (jsonrpc.Result, error) {
		return s.blockAt(at.Height)
	}})
}

// checkIndexed keeps a search from finding nothing at a height that it names and
// that the application may have shown.
func (s *Server) checkIndexed(q *query.Query) error {
	begun, _ := s.node.Executor.Begun()
	for _, c := range q.Syntax() {
		if c.Tag != types.TxHeightKey && c.Tag != types.BlockHeightKey || c.Op == syntax.TLt || c.Op == syntax.TGt {
			continue
		}
		if height, err := strconv.ParseInt(c.Arg.Value(), 10, 64); err == nil && s.node.Index.Height() < height && height <= begun {
			return earlyError{height, fmt.Errorf("height %d is still being executed; try again", height)}
		}
	}
	return nil
}

func (s *Server) search(ctx context.Context, p *searchParams, kind searchKind) (jsonrpc.Result, error) {
	q, err := comet.ParseQuery(string(p.query))
	if err != nil {
		return nil, err
	}
	if p.order == "" {
		p.order = kind.defaultOrder
	}
	if p.order != "asc" && p.order != "desc" {
		return nil, errors.New("expected order_by to be either `asc` or `desc` or empty")
	}
	if err := cmp.Or(indexLag(ctx), s.checkIndexed(q)); err != nil {
		return nil, err
	}
	matches, err := kind.find(ctx, q)
	if err != nil {
		return nil, err
	}
	if p.order == "desc" {
		slices.Reverse(matches)
	}
	page, err := pageOf(matches, p.paging)
	if err != nil {
		return nil, err
	}

	res, size := jsonrpc.Joined{jsonrpc.Encoded(`{"` + kind.listName + `":[`)}, 0
	for i, at := range page {
		if err := context.Cause(ctx); err != nil {
			return nil, err
		}
		item, err := kind.load(at)
		if err != nil {
			return nil, err
		}
		if size += item.Size(); i > 0 {
			if size > maxPageBytes {
				return nil, fmt.Errorf("the page is larger than %d MiB: set per_page to %d or less", maxPageBytes>>20, i)
			}
			res = append(res, jsonrpc.Encoded(","))
		}
		if err := jsonrpc.GrowResult(ctx, size, min(size/(i+1)*len(page), maxPageBytes)); err != nil {
			return nil, err
		}
		res = append(res, item)
	}
	return append(res, jsonrpc.Encoded(fmt.Sprintf(`],"total_count":"%d"}`, len(matches)))), nil
}

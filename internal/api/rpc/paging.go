package rpc

import (
	"fmt"

	"github.com/rowcast/rowcast/internal/api/jsonrpc"
)

const (
	defaultPerPage = 30
	maxPerPage     = 100
	maxPageBytes   = 64 << 20 // of a page of more than one item
)

type paging struct{ page, perPage jsonrpc.IntField }

func pageSize(requested jsonrpc.IntField) int {
	if requested.Value < 1 {
		return defaultPerPage
	}
	return int(min(requested.Value, maxPerPage))
}

func pageOf[T any](all []T, p paging) ([]T, error) {
	size, page := pageSize(p.perPage), int64(1)
	if p.page.Given {
		page = p.page.Value
	}
	if pages := max(1, (len(all)+size-1)/size); page < 1 || page > int64(pages) {
		// Clients match this wording, which is CometBFT's.
		return nil, fmt.Errorf("page should be within [1, %d] range, given %d", pages, page)
	}
	rest := all[int(page-1)*size:]
	return rest[:min(size, len(rest))], nil
}

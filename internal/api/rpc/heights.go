package rpc

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
)

var errNoBlocks = errors.New("the chain has no blocks yet")

// Clients match the wording of the other errors in this file, which is CometBFT's.

type heightParams struct{ height jsonrpc.IntField }

func (p *heightParams) List() []jsonrpc.Param {
	return []jsonrpc.Param{jsonrpc.Optional("height", &p.height)}
}

// latestHeight is that of the last executed block or, as in CometBFT, of the one that the
// application has failed. Cosmovisor waits for that before it swaps the binary.
func (s *Server) latestHeight() int64 {
	failed, _ := s.halted()
	return max(s.node.Executor.State().LastHeight, failed)
}

func (s *Server) halted() (height int64, why string) {
	if s.node.Halted == nil {
		return 0, ""
	}
	return s.node.Halted()
}

// shownHeight checks a requested height. If none was given it is the latest,
// which is 0 before the first block.
func (s *Server) shownHeight(requested jsonrpc.IntField) (int64, error) {
	return s.heightUpTo(s.latestHeight(), requested, 0)
}

// blockHeight is shownHeight for a route that needs an executed block.
func (s *Server) blockHeight(requested jsonrpc.IntField) (int64, error) {
	height, err := s.heightUpTo(s.node.Executor.State().LastHeight, requested, 0)
	if err == nil && height == 0 {
		err = errNoBlocks
	}
	return height, err
}

// heightOf gives 0 unless a block that the application has been given has the hash.
func (s *Server) heightOf(hash hashField) (int64, error) {
	height, err := s.node.Store.HeightOf(chain.Hash(hash))
	switch {
	case errors.Is(err, datastore.ErrNotFound):
		return 0, nil
	case err != nil || height <= s.latestHeight():
		return height, err
	}
	if begun, _ := s.node.Executor.Begun(); height > begun {
		return 0, nil
	}
	return s.shownHeight(jsonrpc.IntField{Value: height, Given: true})
}

// plannedHeight also allows the height in progress, whose validators and
// parameters are known.
func (s *Server) plannedHeight(requested jsonrpc.IntField) (int64, error) {
	return s.heightUpTo(s.node.Executor.State().Height(), requested, 1)
}

// heightUpTo is for what is known lead blocks before its height.
func (s *Server) heightUpTo(latest int64, requested jsonrpc.IntField, lead int64) (int64, error) {
	switch height := requested.Value; {
	case !requested.Given:
		return latest, nil
	case height <= 0:
		return 0, fmt.Errorf("height must be greater than 0, but got %d", height)
	case height > latest:
		return 0, earlyError{height - lead, fmt.Errorf("height %d must be less than or equal to the current blockchain height %d", height, latest)}
	case height < s.lowestHeight():
		return 0, s.unavailable(height)
	default:
		return height, nil
	}
}

// earlyError is that of a call that came before the block that it needs was executed.
type earlyError struct {
	needs int64
	error
}

// outwait reports whether a failed call is worth another try, which it is after a
// block that the application had been given, and so may have shown to the caller.
func (s *Server) outwait(ctx context.Context, failure error) bool {
	early, ok := errors.AsType[earlyError](failure)
	if !ok {
		return false
	}
	if begun, done := s.node.Executor.Begun(); early.needs == begun {
		select {
		case <-done:
		case <-time.After(executionTimeout):
		case <-ctx.Done():
		}
	}
	return early.needs <= s.node.Executor.State().LastHeight
}

func (s *Server) lowestHeight() int64 {
	return max(s.node.Store.Base(), s.node.Executor.State().InitialHeight)
}

func (s *Server) unavailable(height int64) error {
	return fmt.Errorf("height %d is not available, lowest height is %d", height, s.lowestHeight())
}

// load reads from the store, and explains a height that was pruned since it was checked.
func load[T any](s *Server, read func(height int64) (T, error), height int64) (T, error) {
	v, err := read(height)
	if errors.Is(err, datastore.ErrNotFound) && height < s.lowestHeight() {
		err = s.unavailable(height)
	}
	return v, err
}

// Package noop is the application that accepts any bytes and does nothing with
// them. It suits chains that only order data, and measuring the node alone.
package noop

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	abci "github.com/cometbft/cometbft/abci/types"
	ds "github.com/ipfs/go-datastore"
)

var heightKey = ds.NewKey("height")

// App keeps only its height, so that a restart replays nothing. It is safe for
// concurrent use.
type App struct {
	abci.BaseApplication
	store     ds.Batching
	finalized atomic.Int64
	committed atomic.Int64
}

// New returns the application at the height that store holds.
func New(store ds.Batching) (*App, error) {
	a := &App{store: store}
	record, err := store.Get(context.Background(), heightKey)
	switch {
	case errors.Is(err, ds.ErrNotFound):
		return a, nil
	case err != nil:
		return nil, fmt.Errorf("noop: read height: %w", err)
	case len(record) != 8:
		return nil, fmt.Errorf("noop: the stored height is damaged: %d bytes, want 8", len(record))
	}
	height := int64(binary.BigEndian.Uint64(record))
	a.finalized.Store(height)
	a.committed.Store(height)
	return a, nil
}

// appHash never changes. It is not empty, since CosmJS refuses such a status.
func appHash() []byte { return make([]byte, 32) }

// Info reports the committed height.
func (a *App) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	info := &abci.ResponseInfo{Data: "noop", LastBlockHeight: a.committed.Load()}
	if info.LastBlockHeight > 0 {
		info.LastBlockAppHash = appHash()
	}
	return info, nil
}

// FinalizeBlock lets every transaction succeed.
func (a *App) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	a.finalized.Store(req.Height)
	response, err := a.BaseApplication.FinalizeBlock(ctx, req)
	if err == nil {
		response.AppHash = appHash()
	}
	return response, err
}

// Commit stores the height of the finalized block.
func (a *App) Commit(ctx context.Context, _ *abci.RequestCommit) (*abci.ResponseCommit, error) {
	height := a.finalized.Load()
	if err := a.store.Put(ctx, heightKey, binary.BigEndian.AppendUint64(nil, uint64(height))); err != nil {
		return nil, fmt.Errorf("noop: write height %d: %w", height, err)
	}
	a.committed.Store(height)
	return &abci.ResponseCommit{}, nil
}

package rpc

import (
	"context"
	"errors"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/chain"
)

// Backend is the node that a Server answers for. Its parts are called from many
// goroutines at once.
type Backend struct {
	Store    Store    // a *datastore.Store
	Executor Executor // an *executor.Executor, whose OnCommit calls the Server's
	Mempool  Mempool  // a *mempool.Pool
	App      App      // the application's query connection
	Host     Host     // the libp2p host

	// The rest is optional.
	Moniker      string        // the node's name; its peer ID by default
	ValidatorKey *chain.PubKey // nil on a node that never votes
	CatchingUp   func() bool
}

// Store holds the decided blocks.
type Store interface {
	Base() int64
	Head(height int64) (*chain.Head, error)
	Block(height int64) (*chain.Block, error)
}

// Executor knows the last executed block. Clients see no later one, so the
// application can answer for every height that they are shown.
type Executor interface {
	State() chain.State
}

// Mempool admits transactions.
type Mempool interface {
	CheckTx(ctx context.Context, tx []byte) (*abci.ResponseCheckTx, error)
}

// App answers queries.
type App interface {
	Query(ctx context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error)
}

// Host is the node's place in the network.
type Host interface {
	ID() peer.ID
	Addrs() []multiaddr.Multiaddr
	Network() network.Network
}

func (b Backend) validate() error {
	if b.Store == nil || b.Executor == nil || b.Mempool == nil || b.App == nil || b.Host == nil {
		return errors.New("the backend needs a store, an executor, a mempool, an application and a host")
	}
	return nil
}

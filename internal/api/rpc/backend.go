package rpc

import (
	"context"
	"errors"
	"net/http"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/api/index"
	"github.com/rowcast/rowcast/internal/api/nodeinfo"
	"github.com/rowcast/rowcast/internal/api/uptime"
	"github.com/rowcast/rowcast/internal/light/shares"
	"github.com/rowcast/rowcast/internal/mempool"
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
	RPCAddr      string        // HOST:PORT of the public port, if there is one
	ValidatorKey *chain.PubKey // nil on a node that never votes
	NotSigning   func() string // optional
	CatchingUp   func() bool
	Peers        *nodeinfo.Directory
	Stalled      func() string // why the node is not committing, or ""
	// Halted returns the block that the application has failed and why, or 0 and "".
	Halted func() (height int64, why string)
	Uptime func() uptime.View

	// A route that needs one of these gives an error while it is nil.
	Genesis    *chain.Genesis
	Index      *index.Index                                        // whoever opened it runs it and tells it of blocks
	RoundState func(context.Context) (consensus.RoundState, error) // of the engine, whose OnEvent calls the Server's
	Evidence   Evidence
	Proofs     *shares.Source // shared with the peers' server
	MaxTxBytes int            // the mempool's limit

	// Handlers are served beside the routes. A path that ends in a slash, such
	// as "/ui/", takes all below it, and is not stripped.
	Handlers map[string]http.Handler
}

// Store holds the decided blocks.
type Store interface {
	Base() int64
	Head(height int64) (*chain.Head, error)
	Block(height int64) (*chain.Block, error)
	Meta(height int64) (datastore.Meta, error)
	Commit(height int64) (*chain.Commit, error)
	HeightOf(blockHash chain.Hash) (int64, error)
	Results(height int64) ([]byte, error)
	Validators(height int64) (*chain.ValidatorSet, error)
	Params(height int64) (chain.Params, error)
}

// Executor knows the last executed block. Unless the node has halted clients see
// no later one, so the application can answer for every height that they are
// shown. One who asks for the block that is being executed waits for it.
type Executor interface {
	State() chain.State
	Begun() (height int64, done <-chan struct{})
}

// Mempool admits transactions.
type Mempool interface {
	CheckTx(ctx context.Context, tx []byte) (*abci.ResponseCheckTx, error)
	Probe(ctx context.Context, tx []byte) (*abci.ResponseCheckTx, error)
	Status(hash chain.Hash) mempool.Status
	Oldest(limit int) [][]byte
	Len() int
	Bytes() int64
}

// App answers queries.
type App interface {
	Query(ctx context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error)
	Info(ctx context.Context, req *abci.RequestInfo) (*abci.ResponseInfo, error)
}

// Evidence verifies and keeps the proof of a double vote, or of an attack on light clients.
type Evidence interface {
	Add(*chain.Evidence) error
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

// Package rpc is the routes of CometBFT v0.38's RPC, so that its clients work with
// a Rowcast node, and a few of Rowcast's own. A route is a typed function of a
// [Backend]. Package jsonrpc carries the calls.
//
// To add a route, write its handler in the file named for its subject, and give it
// a line in the table in routes.go.
package rpc

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/api/events"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/app/executor"
)

// Server answers RPC requests on one port.
type Server struct {
	cfg       Config
	node      Backend
	transport *jsonrpc.Server
	waiters   *waiters
	events    *events.Bus
	attacks   chan struct{} // a token while large evidence is decoded and judged

	earliest, latest keptHeader
	lastRead         atomic.Pointer[executedTxs]
	genesisJSON      func() ([]byte, error)
}

// Listen binds the port. Requests wait there until a Server runs.
func Listen(cfg Config) (net.Listener, error) {
	if err := cfg.Validate(); err != nil {
		return nil, fmt.Errorf("rpc: %w", err)
	}
	return jsonrpc.Listen(cfg.transport())
}

// New makes a server for what Listen has bound, and closes that when it stops. The logger may be nil.
func New(listener net.Listener, cfg Config, b Backend, logger *slog.Logger) (*Server, error) {
	err := b.validate()
	if err != nil {
		return nil, fmt.Errorf("rpc: %w", err)
	}
	s := &Server{
		cfg:     cfg,
		node:    b,
		attacks: make(chan struct{}, 1),
		waiters: newWaiters(max(1, cfg.MaxConnections/2)),
		events:  events.NewBus(cfg.MaxSubscriptionClients, cfg.MaxSubscriptionsPerClient),
	}
	s.genesisJSON = sync.OnceValues(s.encodeGenesis)
	service := jsonrpc.Service{Name: "Rowcast RPC", Routes: s.routes(), NewFeed: s.newSubscriber, Retry: s.outwait, Handlers: b.Handlers}
	if s.transport, err = jsonrpc.New(listener, cfg.transport(), service, logger); err != nil {
		return nil, err
	}
	return s, nil
}

// Excuse answers every request with the reason why the node cannot serve yet, until
// stop frees the port. A port that it cannot bind is left for Listen to report.
func Excuse(cfg Config, reason error) (stop func()) { return jsonrpc.Excuse(cfg.transport(), reason) }

// Addr is the bound HOST:PORT.
func (s *Server) Addr() string { return s.transport.Addr() }

// Run serves until ctx ends or Close is called, and then returns nil. Requests
// that are waiting get an error, and none is still using the backend on return.
func (s *Server) Run(ctx context.Context) error { return s.transport.Run(ctx) }

// Close frees the port and ends Run. It may be called at any time, and more than once.
func (s *Server) Close() error { return s.transport.Close() }

// OnCommit tells the server of an executed block. It never waits for a client.
func (s *Server) OnCommit(c executor.Committed) {
	s.waiters.notify(c.Block.Header.Height, c.Block.Txs, c.Results.TxResults)
	s.events.OnCommit(c)
}

// OnEvent tells the server of a consensus event. It never waits for a client.
func (s *Server) OnEvent(e consensus.Event) { s.events.OnEvent(e) }

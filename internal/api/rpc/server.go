// Package rpc serves CometBFT v0.38's JSON-RPC, so that its clients work with a
// Rowcast node.
//
// There are three layers. A transport (http.go, websocket.go) finds calls in what
// a client sends. The protocol (jsonrpc.go) runs each against the route table
// (routes.go) and writes the answer. A route is a typed function that knows neither.
package rpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/net/netutil"
	"golang.org/x/time/rate"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/api/events"
	"github.com/rowcast/rowcast/internal/app/executor"
)

var errStopping = errors.New("the node is shutting down")

// Server answers RPC requests on one port.
type Server struct {
	earliest, latest keptHeader

	cfg     Config
	node    Backend
	log     *slog.Logger
	routes  map[string]route
	waiters *waiters
	events  *events.Bus

	requests, responses *budget
	loading, sending    turns // of large responses
	querying            turns
	originWarnings      rate.Sometimes
	lastRead            atomic.Pointer[executedTxs]
	genesisJSON         func() ([]byte, error)

	listener net.Listener
	http     *http.Server
	conns    sync.WaitGroup // one for each goroutine that serves a connection
}

// New binds the port. Requests wait there until Run. The logger may be nil.
func New(cfg Config, b Backend, logger *slog.Logger) (*Server, error) {
	if err := cmp.Or(cfg.Validate(), b.validate()); err != nil {
		return nil, fmt.Errorf("rpc: %w", err)
	}
	listener, err := net.Listen("tcp", cfg.address())
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("rpc: cannot listen on %s: %w; stop what is running there, or choose another port", cfg.address(), syscall.EADDRINUSE)
	case err != nil:
		return nil, fmt.Errorf("rpc: cannot listen on %s: %w", cfg.address(), err)
	}
	s := &Server{
		cfg:            cfg,
		node:           b,
		log:            cmp.Or(logger, slog.New(slog.DiscardHandler)),
		waiters:        newWaiters(max(1, cfg.MaxConnections/2)),
		events:         events.NewBus(cfg.MaxSubscriptionClients, cfg.MaxSubscriptionsPerClient),
		loading:        make(turns, cfg.MaxLargeResponses),
		sending:        make(turns, cfg.MaxLargeResponses),
		querying:       make(turns, 2*cfg.MaxLargeResponses),
		requests:       newBudget("large requests", requestsInFlight*jsonCost*max(cfg.MaxBodyBytes, DefaultConfig().MaxBodyBytes)),
		responses:      newBudget("large responses", responseBudget),
		originWarnings: rate.Sometimes{Interval: time.Minute},
		listener:       netutil.LimitListener(listener, cfg.MaxConnections),
	}
	s.routes, s.genesisJSON = s.routeTable(), sync.OnceValues(s.encodeGenesis)
	handler, err := s.handler()
	if err != nil {
		return nil, errors.Join(fmt.Errorf("rpc: %w", err), listener.Close())
	}
	s.http = &http.Server{
		Handler:           closeAfterLargeHead(handler),
		MaxHeaderBytes:    int(cfg.MaxBodyBytes),
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       readTimeout,
		WriteTimeout:      writeTimeout,
		IdleTimeout:       idleTimeout,
		ConnContext:       func(ctx context.Context, c net.Conn) context.Context { return context.WithValue(ctx, connKey{}, c) },
		ConnState:         s.followConn,
		ErrorLog:          slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
	}
	return s, nil
}

// Addr is the bound HOST:PORT.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// Run serves until ctx ends or Close is called, and then returns nil. Requests
// that are waiting get an error, and none is still using the backend on return.
func (s *Server) Run(ctx context.Context) error {
	requests, stopRequests := context.WithCancelCause(context.WithoutCancel(ctx))
	s.http.BaseContext = func(net.Listener) context.Context { return requests }

	var err error
	served := make(chan struct{})
	go func() {
		defer close(served)
		err = s.http.Serve(connListener{s.listener, requests})
	}()
	select {
	case <-ctx.Done():
	case <-served:
	}

	stopRequests(errStopping)
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopGrace)
	defer cancel()
	_ = s.http.Shutdown(grace) // Close cuts off whoever is still sending or reading.
	closeErr := s.Close()
	<-served
	s.conns.Wait()
	if !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("rpc: %w", err)
	}
	return closeErr
}

// Close frees the port, drops every HTTP connection and ends Run, which closes
// the WebSockets. It may be called at any time, and more than once.
func (s *Server) Close() error {
	// The HTTP server does not know the listener before Run.
	for _, err := range []error{s.http.Close(), s.listener.Close()} {
		if err != nil && !errors.Is(err, net.ErrClosed) {
			return fmt.Errorf("rpc: %w", err)
		}
	}
	return nil
}

// OnCommit tells the server of an executed block. It never waits for a client.
func (s *Server) OnCommit(c executor.Committed) {
	s.waiters.notify(c.Block.Header.Height, c.Block.Txs, c.Results.TxResults)
	s.events.OnCommit(c)
}

// OnEvent tells the server of a consensus event. It never waits for a client.
func (s *Server) OnEvent(e consensus.Event) { s.events.OnEvent(e) }

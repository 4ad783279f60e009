package jsonrpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"syscall"
	"time"

	"golang.org/x/net/netutil"
	"golang.org/x/time/rate"
)

var errStopping = errors.New("the node is shutting down")

// Service is what a Server offers.
type Service struct {
	// Name heads the list of routes that GET / gives.
	Name   string
	Routes map[string]Route
	// NewFeed is called for each WebSocket.
	NewFeed func() Feed

	// Retry, if set, is given the error of a call that failed. It may wait, and
	// reports whether to run the call once more.
	Retry func(context.Context, error) bool
	// Handlers, if any, are served beside the routes. A path that ends in a slash,
	// such as "/ui/", takes all below it, and is not stripped.
	Handlers map[string]http.Handler
}

// Server answers RPC requests on one port.
type Server struct {
	cfg     Config
	service Service
	log     *slog.Logger

	requests, responses *budget
	loading, sending    turns // of large responses
	relaying            turns
	originWarnings      rate.Sometimes

	listener net.Listener
	http     *http.Server
	conns    sync.WaitGroup // one for each goroutine that serves a connection
}

// Listen binds the port. Requests wait there until a Server runs.
func Listen(cfg Config) (net.Listener, error) {
	if err := cfg.Validate(); err != nil {
		return nil, fmt.Errorf("rpc: %w", err)
	}
	listener, err := net.Listen("tcp", cfg.address())
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("rpc: cannot listen on %s: %w; stop what is running there, or choose another port", cfg.address(), syscall.EADDRINUSE)
	case err != nil:
		return nil, fmt.Errorf("rpc: cannot listen on %s: %w", cfg.address(), err)
	}
	return listener, nil
}

// New makes a server for what Listen has bound, and closes that when it stops. The logger may be nil.
func New(listener net.Listener, cfg Config, service Service, logger *slog.Logger) (*Server, error) {
	s := &Server{
		cfg:            cfg,
		service:        service,
		log:            cmp.Or(logger, slog.New(slog.DiscardHandler)),
		loading:        make(turns, cfg.MaxLargeResponses),
		sending:        make(turns, cfg.MaxLargeResponses),
		relaying:       make(turns, 2*cfg.MaxLargeResponses),
		requests:       newBudget("large requests", requestsInFlight*jsonCost*max(cfg.MaxBodyBytes, DefaultConfig().MaxBodyBytes)),
		responses:      newBudget("large responses", responseBudget),
		originWarnings: rate.Sometimes{Interval: time.Minute},
		listener:       netutil.LimitListener(listener, cfg.MaxConnections),
	}
	handler, err := s.handler()
	if err != nil {
		return nil, fmt.Errorf("rpc: %w", err)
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
// that are waiting get an error, and none is still using the service on return.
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

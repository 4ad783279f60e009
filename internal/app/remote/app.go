// Package remote connects to an ABCI application in another process, over
// CometBFT's socket protocol or gRPC.
//
// It never reconnects. An application that has restarted may have lost a block
// that it had not committed, and only the node's handshake can mend that.
package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/rowcast/rowcast/internal/app/executor"
)

const (
	// maxMessageSize bounds a response. The largest block is 100 MiB, but its
	// results, with their events, can be several times that.
	maxMessageSize = 1 << 30

	greeting = "rowcast"

	attemptTimeout = 10 * time.Second
	retryInterval  = 200 * time.Millisecond
	logInterval    = 5 * time.Second
	stopGrace      = 10 * time.Second
)

var errClosed = errors.New("the connection to the application is closed")

// App is an application in another process.
type App struct {
	// Conns are three separate connections, each safe for concurrent use. A call
	// returns when its context ends, even if the application hangs; only
	// FinalizeBlock and Commit first get a while to finish.
	Conns executor.Conns

	addr       string
	log        *slog.Logger
	witness    client          // of the query connection, which shows whether the application lives
	renewAfter int64           // calls on one gRPC connection
	life       context.Context // ends, with the cause, when any connection does, but for a failed block
	end        context.CancelCauseFunc
	workers    sync.WaitGroup
}

// Dial connects to the application at tcp://HOST:PORT, unix://PATH or
// grpc://HOST:PORT. It waits for it to answer, saying so in the log, until ctx
// ends; after Dial returns, ctx has no effect. The caller starts Run, and calls
// Close once the users of Conns have stopped. logger may be nil.
func Dial(ctx context.Context, addr string, logger *slog.Logger) (*App, error) {
	return dialRenewing(ctx, addr, logger, callsPerLink)
}

func dialRenewing(ctx context.Context, addr string, logger *slog.Logger, renewAfter int64) (*App, error) {
	where, err := parseAddress(addr)
	if err != nil {
		return nil, err
	}
	logger = cmp.Or(logger, slog.New(slog.DiscardHandler))
	var logged time.Time
	for {
		a := &App{addr: addr, log: logger, renewAfter: renewAfter}
		a.life, a.end = context.WithCancelCause(context.Background())
		err := a.connect(ctx, where)
		if err == nil {
			logger.Info("connected to the application", "address", addr)
			return a, nil
		}
		a.stop()
		if ctx.Err() == nil && time.Since(logged) >= logInterval {
			logger.Warn("waiting for the application", "address", addr, "cause", err)
			logged = time.Now()
		}
		select {
		case <-time.After(retryInterval):
		case <-ctx.Done():
			return nil, fmt.Errorf("wait for the application at %s: %w", addr, context.Cause(ctx))
		}
	}
}

func (a *App) connect(ctx context.Context, where address) error {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	var clients [3]client
	for i := range clients {
		conn, err := new(net.Dialer).DialContext(ctx, where.network, where.target)
		if err != nil {
			return err
		}
		c := &clients[i]
		c.app = a
		if !where.grpc {
			a.closeAtEnd(conn)
			c.socket = newSocket(a, conn)
		} else if c.grpc, err = newGRPC(a, conn, where); err != nil {
			return err
		}
		// A proxy accepts connections before the application behind it is up.
		if err := c.echo(ctx); err != nil {
			return fmt.Errorf("no answer to Echo (a socket server takes tcp:// or unix://, a gRPC server grpc://): %w", err)
		}
	}
	a.Conns, a.witness = executor.Separate(clients[0], clients[1], clients[2]), clients[2]
	return nil
}

func (a *App) isAlive() bool {
	ctx, cancel := context.WithTimeout(a.life, attemptTimeout)
	defer cancel()
	return a.witness.echo(ctx) == nil
}

func (a *App) closeAtEnd(c io.Closer) {
	a.workers.Go(func() {
		<-a.life.Done()
		_ = c.Close() // nothing is left to lose
	})
}

// fail ends every connection. The first cause is the one reported.
func (a *App) fail(cause error) {
	a.end(fmt.Errorf("%w at %s: %w", executor.ErrLost, a.addr, plainly(cause)))
}

func plainly(cause error) error {
	if errors.Is(cause, io.EOF) || errors.Is(cause, io.ErrUnexpectedEOF) {
		return errors.New("it closed the connection; its own log may say why")
	}
	return cause
}

// Run returns the cause as soon as the application is lost, whether or not a call
// is in progress. It returns nil when ctx ends or Close is called.
func (a *App) Run(ctx context.Context) error {
	select {
	case <-a.life.Done():
		if cause := context.Cause(a.life); !errors.Is(cause, errClosed) {
			return cause
		}
	case <-ctx.Done():
	}
	return nil
}

// Close ends the connections, and with them any calls in progress.
func (a *App) Close() error {
	a.stop()
	return nil
}

func (a *App) stop() {
	a.end(errClosed)
	a.workers.Wait()
}

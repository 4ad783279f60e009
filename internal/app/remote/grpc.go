package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
)

// callsPerLink is a third of the 805 million calls after which gRPC has no more
// stream IDs for a connection.
const callsPerLink = 1 << 28

// grpcConn is gRPC to one run of an application. It moves to a new link only while the
// old one still answers, which shows that the application has not restarted.
type grpcConn struct {
	app   *App
	where address
	worn  chan struct{} // has room for one

	mu    sync.Mutex
	link  *link
	calls int64 // on link
}

// A link is gRPC over one connection, which gRPC may not replace.
type link struct {
	net.Conn
	client *grpc.ClientConn
	app    *App
	inUse  atomic.Bool // its end is then the application's
	calls  sync.WaitGroup
}

func newGRPC(app *App, conn net.Conn, where address) (*grpcConn, error) {
	first, err := newLink(app, conn, where)
	if err != nil {
		return nil, err
	}
	first.inUse.Store(true)
	g := &grpcConn{app: app, where: where, link: first, worn: make(chan struct{}, 1)}
	app.workers.Go(g.keepFresh)
	return g, nil
}

func newLink(app *App, conn net.Conn, where address) (l *link, err error) {
	l = &link{Conn: conn, app: app}
	var used atomic.Bool
	dial := func(context.Context, string) (net.Conn, error) {
		if used.Swap(true) {
			l.fail(io.EOF)
			return nil, errClosed
		}
		return l, nil
	}
	l.client, err = grpc.NewClient("passthrough:///"+where.target,
		grpc.WithContextDialer(dial),
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithIdleTimeout(0),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxMessageSize)),
	)
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return l, nil
}

func (l *link) fail(cause error) {
	if l.inUse.Load() {
		l.app.fail(cause)
	}
}

// Read reports the end of the connection, which gRPC always has a read waiting on,
// and would itself answer by dialling again.
func (l *link) Read(p []byte) (int, error) {
	n, err := l.Conn.Read(p)
	switch {
	case errors.Is(err, net.ErrClosed): // by gRPC, when the server says goodbye
		l.fail(io.EOF)
	case err != nil:
		l.fail(err)
	}
	return n, err
}

func (l *link) invoke(ctx context.Context, name string, req, resp any) error {
	return l.client.Invoke(ctx, "/tendermint.abci.ABCI/"+name, req, resp, authorityOptions(ctx)...)
}

func (l *link) echo(ctx context.Context) error {
	return l.invoke(ctx, "Echo", &abci.RequestEcho{Message: greeting}, new(abci.ResponseEcho))
}

// discard ends the link, and any calls on it. Nothing is left to lose.
func (l *link) discard() {
	l.inUse.Store(false)
	_ = l.client.Close()
	_ = l.Close()
}

// keepFresh renews the link whenever it is worn, and ends it with the application.
func (g *grpcConn) keepFresh() {
	defer func() { g.link.discard() }() // only this goroutine changes it
	for retry := (<-chan time.Time)(nil); ; {
		select {
		case <-g.worn:
		case <-retry:
		case <-g.app.life.Done():
			return
		}
		retry = nil
		if err := g.renew(); err != nil && g.app.life.Err() == nil {
			g.app.log.Warn("cannot open a fresh connection to the application before the old one runs out of stream IDs", "cause", err)
			retry = time.After(logInterval)
		}
	}
}

func (g *grpcConn) renew() error {
	ctx, cancel := context.WithTimeout(g.app.life, attemptTimeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, g.where.network, g.where.target)
	if err != nil {
		return err
	}
	fresh, err := newLink(g.app, conn, g.where)
	if err != nil {
		return err
	}
	old := g.link
	if err = fresh.echo(ctx); err == nil {
		err = old.echo(ctx)
	}
	if err != nil {
		fresh.discard()
		return err
	}
	fresh.inUse.Store(true)
	g.mu.Lock()
	g.link, g.calls = fresh, 0
	g.mu.Unlock()

	g.app.workers.Go(func() {
		defer context.AfterFunc(g.app.life, old.discard)()
		old.calls.Wait()
		old.discard()
	})
	g.app.log.Debug("renewed a connection to the application")
	return nil
}

// begin returns the link for one call, which the caller marks as done.
func (g *grpcConn) begin() *link {
	g.mu.Lock()
	l := g.link
	l.calls.Add(1)
	g.calls++
	isWorn := g.calls == g.app.renewAfter
	g.mu.Unlock()
	if isWorn {
		select {
		case g.worn <- struct{}{}:
		default:
		}
	}
	return l
}

func (g *grpcConn) call(ctx context.Context, name string, req, resp any) error {
	l := g.begin()
	defer l.calls.Done()
	err := l.invoke(ctx, name, req, resp)
	switch {
	case err == nil:
		return nil
	case g.app.life.Err() != nil:
		return context.Cause(g.app.life)
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case status.Code(err) == codes.ResourceExhausted:
		return fmt.Errorf("%w (a gRPC server takes only 4 MiB unless it sets grpc.MaxRecvMsgSize; the socket protocol has no such limit)", err)
	}
	return err
}

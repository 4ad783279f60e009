package abciconn

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
)

// grpcConn is gRPC over one connection, which is never replaced.
type grpcConn struct {
	app  *App
	conn *grpc.ClientConn
}

func newGRPC(app *App, conn net.Conn, target string) (*grpcConn, error) {
	var used atomic.Bool
	dial := func(context.Context, string) (net.Conn, error) {
		if used.Swap(true) {
			app.fail(io.EOF)
			return nil, errClosed
		}
		return watchedConn{conn, app}, nil
	}
	client, err := grpc.NewClient("passthrough:///"+target,
		grpc.WithContextDialer(dial),
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithIdleTimeout(0),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxMessageSize)),
	)
	if err != nil {
		return nil, err
	}
	app.closeAtEnd(client)
	return &grpcConn{app, client}, nil
}

func (g *grpcConn) call(ctx context.Context, name string, req, resp any) error {
	err := g.conn.Invoke(ctx, "/tendermint.abci.ABCI/"+name, req, resp)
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

// watchedConn reports the end of a connection, which gRPC always has a read
// waiting on, and would itself answer by dialling again.
type watchedConn struct {
	net.Conn
	app *App
}

func (c watchedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	switch {
	case errors.Is(err, net.ErrClosed): // by gRPC, when the server says goodbye
		c.app.fail(io.EOF)
	case err != nil:
		c.app.fail(err)
	}
	return n, err
}

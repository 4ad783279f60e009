package remote

import (
	"context"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	_ "unsafe" // for go:linkname

	abci "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/grpc"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

//go:linkname maxStreamID google.golang.org/grpc/internal/transport.MaxStreamID
var maxStreamID uint32

func TestGRPCCarriesOnPastTheEndOfItsStreamIDs(t *testing.T) {
	if callsPerLink > int64(maxStreamID)/4 {
		t.Errorf("%d calls leave too few of %d stream IDs for the time that a renewal takes", callsPerLink, maxStreamID)
	}
	defer func(was uint32) { maxStreamID = was }(maxStreamID)
	maxStreamID = 400
	const renewAfter = 50

	listener, app, server := must(net.Listen("tcp", "127.0.0.1:0")), newEcho(), grpc.NewServer()
	abci.RegisterABCIServer(server, echoServer{app: app})
	var running sync.WaitGroup
	defer running.Wait()
	defer server.Stop()
	running.Go(func() { _ = server.Serve(listener) })
	lines, ctx := make(logLines, 100), patient(t)
	log := slog.New(slog.NewTextHandler(lines, &slog.HandlerOptions{Level: slog.LevelDebug}))
	a := must(dialRenewing(ctx, "grpc://"+listener.Addr().String(), log, renewAfter))
	defer a.Close()

	slow := make(chan error, 1)
	go func() { slow <- errOf(a.Conns.Query.Query(ctx, &abci.RequestQuery{Path: "hang"})) }()
	<-app.hanging
	for range 10 {
		for range renewAfter {
			if err := errOf(a.Conns.Query.Query(ctx, &abci.RequestQuery{})); err != nil {
				close(app.release)
				t.Fatal(err)
			}
		}
		await.True(t, "the connection is renewed", func() bool { return len(lines) > 0 && strings.Contains(<-lines, "renewed") })
	}
	close(app.release)
	if err := <-slow; err != nil {
		t.Errorf("a call that spanned the renewals gave %v", err)
	}

	server.Stop()
	if err := a.Run(ctx); err == nil || !strings.Contains(err.Error(), "lost the application") {
		t.Errorf("the end of the application gave %v", err)
	}
}

type echoServer struct {
	*abci.UnimplementedABCIServer
	app *echo
}

func (echoServer) Echo(_ context.Context, req *abci.RequestEcho) (*abci.ResponseEcho, error) {
	return &abci.ResponseEcho{Message: req.Message}, nil
}

func (s echoServer) Query(ctx context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return s.app.Query(ctx, req)
}

package rpc_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/internal/api/rpc"
)

func (n *node) dial(request string) net.Conn {
	n.t.Helper()
	conn, err := net.Dial("tcp", n.server.Addr())
	check(n.t, err)
	n.t.Cleanup(func() { _ = conn.Close() })
	_, err = io.WriteString(conn, request)
	check(n.t, err)
	return conn
}

func TestStoppingEndsEveryKindOfRequest(t *testing.T) {
	querying := make(chan struct{})
	var queryReturned atomic.Bool
	n := startNode(t, withBackend(func(b *rpc.Backend) {
		b.App = appFunc(func(ctx context.Context, _ *abci.RequestQuery) (*abci.ResponseQuery, error) {
			defer queryReturned.Store(true)
			close(querying)
			<-ctx.Done()
			return nil, ctx.Err()
		})
	}))
	n.dial("")
	n.dial("POST / HTTP/1.1\r\nHost: node\r\nContent-Length: 10\r\n\r\n{")
	n.dial("GET /abci_query HTTP/1.1\r\nHost: node\r\n\r\n")
	waiting := n.startCommit(t.Context(), "a=1")
	n.awaitPending(1)
	receive(t, querying)

	n.stop()
	equal(t, "whether the query had returned", queryReturned.Load(), true)
	if receive(t, waiting).err == nil {
		t.Error("the waiting call succeeded")
	}
	_, err := n.client.Status(t.Context())
	wantError(t, err, "no answer from a node at http://"+n.server.Addr())
}

func TestAnOversizedRequestIsRefusedWithTheLimit(t *testing.T) {
	n := startNode(t, func(s *setup) { s.rpc.MaxBodyBytes = 1000 })
	_, err := n.client.BroadcastTxSync(t.Context(), make([]byte, 2000))
	wantError(t, err, "the limit is 1000 bytes")

	// These clients send everything before they read.
	const size = 16 << 20
	rest := fmt.Sprintf(" HTTP/1.1\r\nHost: node\r\nContent-Type: application/x-www-form-urlencoded\r\nContent-Length: %d\r\n\r\n%s",
		size, strings.Repeat("a", size))
	equal(t, "status for a long body", statusOn(t, n.dial("POST /"+rest)), 400)
	equal(t, "status for a long form", statusOn(t, n.dial("POST /broadcast_tx_sync"+rest)), 400)
	equal(t, "status for a long URL", statusOn(t, n.dial("GET /"+strings.Repeat("a", 6000))), 431)
}

func statusOn(t *testing.T, conn net.Conn) (status int) {
	t.Helper()
	check(t, conn.SetReadDeadline(time.Now().Add(patience)))
	_, err := fmt.Fscanf(conn, "HTTP/1.1 %d", &status)
	check(t, err)
	return status
}

func TestNewExplainsWhatItCannotUse(t *testing.T) {
	var backend rpc.Backend
	n := startNode(t, withBackend(func(b *rpc.Backend) { backend = *b }))
	for want, change := range map[string]func(*rpc.Config){
		n.server.Addr() + ": address already in use": func(*rpc.Config) {},

		`is "", want HOST:PORT`:      func(c *rpc.Config) { c.Listen = "" },
		`is "26657", want HOST:PORT`: func(c *rpc.Config) { c.Listen = "26657" },
		`is "unix://rpc.sock", want`: func(c *rpc.Config) { c.Listen = "unix://rpc.sock" },
		"invalid port":               func(c *rpc.Config) { c.Listen = "127.0.0.1:99999" },
		"body limit":                 func(c *rpc.Config) { c.MaxBodyBytes = 0 },
		"connection limit":           func(c *rpc.Config) { c.MaxConnections = 0 },
		"CORS origin":                func(c *rpc.Config) { c.CORSOrigins = []string{"a.example"} },
		"commit timeout":             func(c *rpc.Config) { c.CommitTimeout = 0 },
	} {
		cfg := rpc.DefaultConfig()
		cfg.Listen = n.server.Addr()
		change(&cfg)
		_, err := newServer(cfg, backend, nil)
		wantError(t, err, want)
	}
}

func TestCloseFreesThePortOfAServerThatNeverRan(t *testing.T) {
	var backend rpc.Backend
	startNode(t, withBackend(func(b *rpc.Backend) { backend = *b }))
	cfg := rpc.DefaultConfig()
	cfg.Listen = "127.0.0.1:0"
	for range 2 {
		server, err := newServer(cfg, backend, nil)
		check(t, err)
		cfg.Listen = server.Addr()
		check(t, server.Close())
		check(t, server.Close())
	}
}

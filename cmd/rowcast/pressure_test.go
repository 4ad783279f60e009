package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

var pressureTime = flag.Duration("pressure", 0, "how long to press the RPC's limits; the test is skipped without this")

// crowd is clients of one node that each do one thing again and again, until ctx ends.
type crowd struct {
	ctx     context.Context
	addr    string
	running sync.WaitGroup
}

func (c *crowd) repeat(clients int, act func(ctx context.Context)) {
	for range clients {
		c.running.Go(func() {
			for pace := time.Tick(100 * time.Millisecond); c.ctx.Err() == nil; <-pace {
				ctx, cancel := context.WithTimeout(c.ctx, 35*time.Second) // longer than the node's patience
				act(ctx)
				cancel()
			}
		})
	}
}

// send writes a request, and then reads the answer or leaves it unread.
func (c *crowd) send(clients int, reads bool, request func() net.Buffers) {
	c.repeat(clients, func(ctx context.Context) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", c.addr)
		if err != nil {
			return
		}
		context.AfterFunc(ctx, func() { _ = conn.Close() })
		if _, err := new(request()).WriteTo(conn); err == nil && reads {
			_, _ = io.Copy(io.Discard, conn)
		} else if err == nil {
			<-ctx.Done()
		}
	})
}

// talk writes to a WebSocket, and reads nothing.
func (c *crowd) talk(clients int, finishes bool, messages ...[]byte) {
	c.repeat(clients, func(ctx context.Context) {
		ws, _, err := websocket.Dial(ctx, "ws://"+c.addr+"/websocket", nil) //nolint:bodyclose // Dial owns the body
		if err != nil {
			return
		}
		for _, m := range messages {
			if w, err := ws.Writer(ctx, websocket.MessageText); err == nil {
				if _, _ = w.Write(m); finishes {
					_ = w.Close()
				}
			}
		}
		<-ctx.Done()
		_ = ws.CloseNow()
	})
}

func fixed(request string) func() net.Buffers {
	text := []byte(request)
	return func() net.Buffers { return net.Buffers{text} }
}

func postHead(length int) string {
	return fmt.Sprintf("POST / HTTP/1.1\r\nHost: node\r\nConnection: close\r\nContent-Length: %d\r\n\r\n", length)
}

func batchOf(calls int, method, params string) func() net.Buffers {
	call := fmt.Sprintf(`{"id":1,"method":%q,"params":%s}`, method, params)
	body := "[" + call + strings.Repeat(","+call, calls-1) + "]"
	return fixed(postHead(len(body)) + body)
}

// broadcasts gives calls with transactions of about size bytes, each with its own key.
func broadcasts(serial *atomic.Int64, method string, size int) func() net.Buffers {
	rest := []byte(strings.Repeat("PT09", size/3) + `"]}`) // "===" in base64
	return func() net.Buffers {
		start := fmt.Sprintf(`{"id":1,"method":%q,"params":["%012d`, method, serial.Add(1))
		return net.Buffers{[]byte(postHead(len(start)+len(rest)) + start), rest}
	}
}

// crowdedBlock sends small transactions, and gives the height of the block that took most.
func crowdedBlock(t *testing.T, n *proctest.Node) (height int64) {
	txs := make([][]byte, 80_000)
	for i := range txs {
		txs[i] = fmt.Appendf(nil, "%d=%0100d", i, 0)
	}
	for batch := range slices.Chunk(txs, 10_000) {
		if _, err := n.RPC.BroadcastBatch(t.Context(), batch); err != nil {
			t.Fatal(err)
		}
	}
	most := 0
	for h := n.AwaitHeight(n.AwaitHeight(0) + 1); h > 0; h-- {
		if res, err := n.RPC.Block(t.Context(), h); err != nil {
			t.Fatal(err)
		} else if len(res.Block.Txs) > most {
			height, most = h, len(res.Block.Txs)
		}
	}
	return height
}

func TestANodeStaysUnderAGibibyteWithEveryLimitOfItsRPCPressed(t *testing.T) {
	if *pressureTime == 0 {
		t.Skip("needs -pressure with a duration, as `make pressure` gives it")
	}
	n := proctest.Network(t, 1)[0]
	n.Env = []string{"ROWCAST_CONSENSUS_BLOCK_INTERVAL=1s"}
	n.Start()
	n.AwaitHeight(1)
	var large int64
	for key, size := range map[string]int{"medium": 150 << 10, "large": 2<<20 - 100} {
		res, err := n.RPC.BroadcastTxCommit(t.Context(), []byte(key+"="+strings.Repeat("x", size)))
		if err != nil {
			t.Fatal(err)
		}
		if key == "large" {
			large = res.Height
		}
	}

	crowded := crowdedBlock(t, n)

	ctx, stop := context.WithTimeout(t.Context(), *pressureTime)
	c := &crowd{ctx: ctx, addr: n.RPCAddr()}
	defer c.running.Wait()
	defer stop()
	var serial atomic.Int64
	c.send(8, true, broadcasts(&serial, "broadcast_tx_sync", 2<<20-100))
	n.Await("has a full mempool", func(ctx context.Context) error {
		if pending, err := n.RPC.PendingTxs(ctx); err != nil || pending < 110 {
			return fmt.Errorf("%d are pending: %w", pending, err)
		}
		return nil
	})
	first := n.AwaitHeight(0)

	// With the eight above, these are 888 of the 900 connections.
	filler := strings.Repeat("a", 5<<20-1000)
	c.send(200, true, fixed(postHead(5<<20)+filler))
	c.send(60, true, fixed("GET /health?"+filler))
	c.send(30, true, fixed("GET /health HTTP/1.1\r\nA: "+filler))
	c.send(30, true, fixed("GET /health HTTP/1.1\r\n"+strings.Repeat("a:\r\n", 1<<20)))
	c.talk(60, false, []byte(filler))
	for _, query := range []string{"tm.event='NewBlock'", "tm.event='Tx'"} {
		c.talk(50, true, fmt.Appendf(nil, `{"id":1,"method":"subscribe","params":[%q]}`, query))
	}
	c.send(100, true, broadcasts(&serial, "broadcast_tx_commit", 2<<20-100))
	c.send(30, false, batchOf(10_000, "status", "[]"))
	c.send(30, false, batchOf(100, "block", fmt.Sprintf("[%d]", large)))
	c.send(20, false, batchOf(100, "block_results", fmt.Sprintf("[%d]", crowded)))
	c.send(30, false, batchOf(100, "block", "[]"))
	c.send(30, false, batchOf(100, "tx_search", `{"query":"tx.height>0"}`))
	c.send(20, false, batchOf(100, "unconfirmed_txs", "[]"))
	c.send(40, false, batchOf(100, "abci_query", fmt.Sprintf(`{"data":"%x"}`, "large")))
	c.send(100, false, batchOf(100, "abci_query", fmt.Sprintf(`{"data":"%x"}`, "medium")))

	last := first
	for pace := time.Tick(time.Second); ctx.Err() == nil; <-pace {
		status, err := n.RPC.Status(t.Context())
		if err != nil {
			t.Fatalf("a small request failed: %v", err)
		}
		last = status.SyncInfo.LatestBlockHeight
	}
	peak, known := n.PeakRSS()
	t.Logf("peak RSS is %d MiB, over %d blocks", peak>>20, last-first)
	if !known || peak >= 1<<30 || last == first {
		t.Error("want a known peak under 1024 MiB, and a chain that moves")
	}
	n.Stop(syscall.SIGTERM)
}

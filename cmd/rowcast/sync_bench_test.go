package main

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

// BenchmarkSync has a fresh process, which knows one address, sync a noop chain
// of four validators from four others. Each kind of block comes as a chain and
// as one ten times as long, to compare their memory. Rates count from the first
// block; ns/op is from the start of the process.
func BenchmarkSync(b *testing.B) {
	for _, c := range []struct {
		name    string
		blocks  int64
		txBytes int // in each block
	}{
		{"empty", 5_000, 0}, {"empty", 50_000, 0},
		{"1MiB", 300, 1 << 20}, {"1MiB", 3_000, 1 << 20},
	} {
		b.Run(fmt.Sprintf("%s/%d", c.name, c.blocks), func(b *testing.B) { benchmarkSync(b, c.blocks, c.txBytes) })
	}
}

func benchmarkSync(b *testing.B, blocks int64, txBytes int) {
	const txSize = 16 << 10
	h := newHistory(b, "noop")
	// The tip is one higher, since the last block may be left to consensus.
	h.build(blocks+1, func(int64) [][]byte {
		txs := make([][]byte, txBytes/txSize)
		for i := range txs {
			txs[i] = make([]byte, txSize)
			rand.Read(txs[i])
		}
		return txs
	})
	gateway := startServers(h, 4)

	sums := map[string]float64{}
	for b.Loop() {
		b.StopTimer()
		n := h.join("newcomer", "--bootstrap", gateway)
		b.StartTimer()
		started := time.Now()
		n.Start()
		first := awaitFirstBlock(b, n)
		began := time.Now()
		last := n.AwaitHeight(blocks)
		rate := float64(last-first) / time.Since(began).Seconds()
		b.StopTimer()

		sums["first-block-ms"] += began.Sub(started).Seconds() * 1000
		sums["blocks/s"] += rate
		if peak, known := n.PeakRSS(); known {
			sums["peak-RSS-MB"] += float64(peak) / 1e6
		}
		n.Stop(syscall.SIGTERM)
		if txBytes > 0 {
			sums["MB/s"] += rate * float64(txBytes) / 1e6
			total, logs := storeBytes(b, n)
			sums["store-B/tx-B"] += float64(total) / float64(last*int64(txBytes))
			sums["store-logs-MB"] += float64(logs) / 1e6
		}
		must(b, os.RemoveAll(n.Home))
		b.StartTimer()
	}
	for unit, sum := range sums {
		b.ReportMetric(sum/float64(b.N), unit)
	}
}

// startServers returns the address of the first, once they all know each other.
func startServers(h *history, count int) (gateway string) {
	servers := make([]*proctest.Node, count)
	for i := range servers {
		servers[i] = h.join(fmt.Sprint("server", i))
		h.giveTo(servers[i])
		servers[i].Env = append(servers[i].Env, "ROWCAST_STORAGE_INDEX=false") // or each would be building one
		servers[i].Start("--bootstrap", gateway)
		gateway = servers[0].Addr()
	}
	awaitFullMesh(servers)
	return gateway
}

// awaitFirstBlock is AwaitHeight(1), to within a few milliseconds.
func awaitFirstBlock(b *testing.B, n *proctest.Node) (height int64) {
	for deadline := time.Now().Add(await.Patience); n.Running() && time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		if status, err := n.RPC.Status(b.Context()); err == nil && status.SyncInfo.LatestBlockHeight > 0 {
			return status.SyncInfo.LatestBlockHeight
		}
	}
	b.Fatal("the newcomer got no block")
	return 0
}

// storeBytes counts every file of the database, and apart from that its
// write-ahead logs, which do not grow with the chain.
func storeBytes(b *testing.B, n *proctest.Node) (total, logs int64) {
	files, err := os.ReadDir(home.At(n.Home).Store())
	must(b, err)
	for _, file := range files {
		info, err := file.Info()
		must(b, err)
		total += info.Size()
		if filepath.Ext(file.Name()) == ".log" {
			logs += info.Size()
		}
	}
	return total, logs
}

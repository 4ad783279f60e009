//go:build unix

package blocksync_test

import (
	"context"
	"syscall"
	"testing"
	"time"

	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func BenchmarkEmptyBlocks(b *testing.B) { benchmarkSync(b, 10_000, 0) }

func BenchmarkMebibyteBlocks(b *testing.B) { benchmarkSync(b, 200, 1<<20) }

// benchmarkSync times a new node from its first dial until consensus has the
// tip, over TCP and on disk. Its four servers share the process, so the CPU
// time includes theirs.
func benchmarkSync(b *testing.B, blocks, txBytes int) {
	w := &world{tb: b, genesis: chaintest.Genesis(1, 1, 1, 1)}
	w.build(blocks, txBytes)
	servers := []*machine{w.honest(), w.honest(), w.honest(), w.honest()}
	w.blocks = nil
	b.SetBytes(int64(blocks * txBytes))
	var first, cpu time.Duration
	for b.Loop() {
		b.StopTimer()
		n := w.node()
		began, used := time.Now(), cpuTime(b)
		b.StartTimer()

		for _, server := range servers {
			n.run(func(context.Context) error { return n.dial(server) })
		}
		n.await("the first block", time.Minute, func() bool { return n.height() > 0 })
		first += time.Since(began)
		n.expectSynced(10 * time.Minute)

		b.StopTimer()
		cpu += cpuTime(b) - used
		n.stop()
		b.StartTimer()
	}
	synced := float64(b.N * blocks)
	b.ReportMetric(synced/b.Elapsed().Seconds(), "blocks/s")
	b.ReportMetric(float64(cpu.Microseconds())/synced, "cpu-µs/block")
	b.ReportMetric(first.Seconds()*1000/float64(b.N), "ms-to-first-block")
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

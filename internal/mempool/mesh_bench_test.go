//go:build unix

package mempool

import (
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// BenchmarkMesh brings transactions to a full mesh of pools over TCP, evenly and
// at a steady rate, and commits what is everywhere twice a second. All figures
// are for one transaction and node. Those of the kernel count all of loopback,
// so they are true only in a network namespace of the benchmark's own.
func BenchmarkMesh(b *testing.B) {
	for _, c := range []struct{ nodes, size, rate int }{{4, 250, 50_000}, {8, 250, 10_000}, {8, 250, 1000}, {8, 32 << 10, 200}} {
		b.Run(fmt.Sprintf("%d nodes/%d bytes/%d a second", c.nodes, c.size, c.rate), func(b *testing.B) {
			nodes := tcpMesh(b, c.nodes)
			streamBytes := func() (sum float64) {
				for _, n := range nodes {
					sum += float64(n.host.Traffic().In)
				}
				return sum
			}
			stream, kernel, cpu := streamBytes(), loopbackBytes(), cpuTime(b)
			tx, count, start := make([]byte, c.size), 0, time.Now()
			for b.Loop() {
				for range c.rate / 2 {
					binary.BigEndian.PutUint64(tx, uint64(count))
					_, err := nodes[count%c.nodes].CheckTx(b.Context(), tx)
					must(b, err)
					if count++; count%max(1, c.rate/1000) == 0 {
						time.Sleep(time.Until(start.Add(time.Duration(count) * time.Second / time.Duration(c.rate))))
					}
				}
				for _, n := range nodes {
					await(b, "the transactions", func() bool { return n.Len() == c.rate/2 })
				}
				block := nodes[0].Reap(b.Context(), -1, -1)
				for _, n := range nodes {
					n.state.LastHeight++
					must(b, n.Update(b.Context(), n.state, hashesOf(block), successes(len(block)), noCommit))
				}
			}
			delivered := float64(count * c.size * (c.nodes - 1))
			b.ReportMetric((streamBytes()-stream)/delivered, "stream-B/B")
			b.ReportMetric((loopbackBytes()-kernel)/delivered, "kernel-B/B")
			b.ReportMetric(float64(cpuTime(b)-cpu)/float64(count*c.nodes), "cpu-ns/tx")
		})
	}
}

// BenchmarkLatency is the time until a lone transaction is at three peers.
func BenchmarkLatency(b *testing.B) {
	nodes := tcpMesh(b, 4)
	var times []time.Duration
	for b.Loop() {
		time.Sleep(50 * time.Millisecond)
		want, start := nodes[0].Len()+1, time.Now()
		nodes[0].add(fmt.Sprint(want))
		for slices.ContainsFunc(nodes, func(n *node) bool { return n.Len() < want }) {
			time.Sleep(50 * time.Microsecond)
		}
		times = append(times, time.Since(start))
	}
	slices.Sort(times)
	b.ReportMetric(float64(times[len(times)/2].Microseconds()), "median-µs")
}

// tcpMesh returns nodes whose sessions have all begun.
func tcpMesh(b *testing.B, count int) (nodes []*node) {
	var greetings []string
	for i := range count {
		n := newNode(b, loopback)
		n.Pool.app = appFunc(acceptAll)
		for _, other := range nodes {
			n.connect(other)
		}
		nodes, greetings = append(nodes, n), append(greetings, fmt.Sprint("from ", i))
	}
	for i, n := range nodes {
		n.add(greetings[i])
	}
	for _, n := range nodes {
		await(b, "the sessions", func() bool { return n.Len() == count })
	}
	for _, n := range nodes {
		n.commit(greetings...)
	}
	return nodes
}

// loopbackBytes is 0 where Linux's counters are missing.
func loopbackBytes() (received float64) {
	table, _ := os.ReadFile("/proc/net/dev")
	_, row, _ := strings.Cut(string(table), " lo:")
	_, _ = fmt.Sscan(row, &received)
	return received
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

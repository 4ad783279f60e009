package mempool

import (
	"encoding/binary"
	"sync/atomic"
	"testing"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// BenchmarkLifeOfATransaction takes 250-byte transactions from concurrent clients
// through admission, a recheck, a reap and a commit, in blocks of about 30,000.
func BenchmarkLifeOfATransaction(b *testing.B) {
	const perBlock = 30_000
	state := chaintest.New(b, 1).State
	p := New(DefaultConfig(), appFunc(acceptAll), nil)
	p.SetState(state)
	background(b, p.Run)
	var sent atomic.Uint64
	b.ReportAllocs()
	b.SetParallelism(8)
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		tx := make([]byte, 250)
		for pb.Next() {
			n := sent.Add(1)
			binary.BigEndian.PutUint64(tx, n)
			_, err := p.CheckTx(b.Context(), tx)
			if err == nil && n%perBlock == 0 && n > perBlock {
				txs := p.Reap(b.Context(), perBlock*blockSpace(tx), -1)
				err = p.Update(b.Context(), state, hashesOf(txs), successes(len(txs)), noCommit)
			}
			if err != nil {
				b.Error(err)
				return
			}
		}
	})
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "tx/s")
}

func BenchmarkScan(b *testing.B) {
	f := newFixture(b, nil)
	f.add(numbered(100_000, 250)...)
	for b.Loop() {
		f.Scan(func(*chain.Hash, []byte) {})
	}
}

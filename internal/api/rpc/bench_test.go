package rpc_test

import (
	"errors"
	"fmt"
	"io"
	"testing"
)

// BenchmarkBroadcast covers the client, loopback, the server, the mempool and
// the kvstore's CheckTx, with transactions of 100 bytes.
func BenchmarkBroadcast(b *testing.B) {
	for _, size := range []int{1, 1000} {
		b.Run(fmt.Sprint("batch=", size), func(b *testing.B) {
			n := startNode(b, func(s *setup) { s.mempool.MaxTxs, s.mempool.MaxBytes = 1<<30, 1<<40 })
			txs, sent := make([][]byte, size), 0
			for b.Loop() {
				for i := range txs {
					txs[i] = fmt.Appendf(txs[i][:0], "k=%098d", sent)
					sent++
				}
				refusals, err := n.client.BroadcastBatch(b.Context(), txs)
				check(b, errors.Join(err, errors.Join(refusals...)))
			}
			b.ReportMetric(float64(sent)/b.Elapsed().Seconds(), "txs/s")
		})
	}
}

// BenchmarkBlock fetches a block of 7 MB.
func BenchmarkBlock(b *testing.B) {
	n := startNode(b)
	txs := make([][]byte, 7000)
	for i := range txs {
		txs[i] = fmt.Appendf(nil, "k=%0998d", i)
	}
	n.commit(txs...)
	b.ReportAllocs()
	for b.Loop() {
		resp, err := n.http.Get(n.url("/block"))
		check(b, err)
		size, err := io.Copy(io.Discard, resp.Body)
		check(b, errors.Join(err, resp.Body.Close()))
		b.SetBytes(size)
	}
}

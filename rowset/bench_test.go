package rowset

import (
	"fmt"
	"testing"
)

func forEachFullSquare(b *testing.B, bench func(b *testing.B, codec *Codec, txs [][]byte)) {
	for _, k := range []int{32, 128, 256} {
		b.Run(fmt.Sprintf("k=%d", k), func(b *testing.B) {
			bench(b, NewCodec(), txsFilling(k, k, 1))
		})
	}
}

// BenchmarkExtend is the proposer's work: from transactions to all roots.
func BenchmarkExtend(b *testing.B) {
	forEachFullSquare(b, func(b *testing.B, codec *Codec, txs [][]byte) {
		b.SetBytes(int64(Capacity(encode(b, codec, txs).Header().Width())))
		b.ReportAllocs()
		for b.Loop() {
			encode(b, codec, txs)
		}
	})
}

// BenchmarkRebuild is a receiver's work, AddRow from one goroutine included.
func BenchmarkRebuild(b *testing.B) {
	forEachFullSquare(b, func(b *testing.B, codec *Codec, txs [][]byte) {
		full := encode(b, codec, txs)
		k := full.Header().Width()
		for i, from := range []string{"data", "parity"} {
			b.Run(from, func(b *testing.B) {
				b.SetBytes(int64(Capacity(k)))
				b.ReportAllocs()
				for b.Loop() {
					_, err := receive(b, codec, full.Header(), full.rows, span(i*k, (i+1)*k)).Rebuild()
					must(b, err)
				}
			})
		}
	})
}

func BenchmarkEmptyBlock(b *testing.B) {
	codec := NewCodec()
	header := encode(b, codec, nil).Header()
	b.ReportAllocs()
	for b.Loop() {
		_, err := receive(b, codec, header, nil, nil).Rebuild()
		must(b, err)
	}
}

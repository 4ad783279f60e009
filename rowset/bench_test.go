package rowset

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/celestiaorg/nmt"
	"github.com/klauspost/reedsolomon"
	"golang.org/x/sync/errgroup"
)

// fixture is a square of 250-byte transactions, and the codec that made it.
type fixture struct {
	codec *Codec
	txs   [][]byte
	full  *RowSet
	width int
}

func newFixture(t failer, width, dataRows int) fixture {
	f := fixture{codec: NewCodec(), txs: txsFilling(width, dataRows, 1), width: width}
	f.full = encode(t, f.codec, f.txs)
	return f
}

// runSquare counts the data rows as the bytes of one operation.
func runSquare(b *testing.B, name string, width, dataRows int, bench func(*testing.B, fixture)) {
	b.Run(name, func(b *testing.B) {
		b.SetBytes(int64(dataRows * width * ShareSize))
		b.ReportAllocs()
		bench(b, newFixture(b, width, dataRows))
	})
}

func forEachFullSquare(b *testing.B, bench func(*testing.B, fixture), moreWidths ...int) {
	for _, k := range append(moreWidths, 32, 128, 256) {
		runSquare(b, fmt.Sprintf("k=%d", k), k, k, bench)
	}
}

func (f fixture) extend(t failer) *DAHeader {
	sq, h := f.codec.coder(f.width).newSquare(f.full.Needed()), newDAHeader(f.width)
	copy(sq.rows, f.full.rows[:f.full.Needed()])
	must(t, sq.extend(h, nil))
	return h
}

func (f fixture) randomHalf() []int {
	return rand.New(rand.NewPCG(1, 2)).Perm(2 * f.width)[:f.width]
}

// reference does what [fixture.extend] does in the manner of Celestia's rsmt2d:
// it codes one row or column at a time, and builds a fresh tree for each, on all
// cores. It reuses its encoder, and allocates one buffer for each line it codes.
func (f fixture) reference(t failer, code reedsolomon.Encoder) *DAHeader {
	k := f.width
	forEach := func(n int, job func(i int) error) {
		var group errgroup.Group
		group.SetLimit(runtime.GOMAXPROCS(0))
		for i := range n {
			group.Go(func() error { return job(i) })
		}
		must(t, group.Wait())
	}
	g := make(grid, 2*k)
	column := func(c int) [][]byte {
		shares := make([][]byte, 2*k)
		for r := range shares {
			shares[r] = g[r][c]
		}
		return shares
	}
	fill := func(shares [][]byte, line []byte) {
		for i := range k {
			shares[i] = line[i*ShareSize:][:ShareSize]
		}
	}
	forEach(2*k, func(r int) error {
		g[r] = make([][]byte, 2*k)
		if r < k {
			fill(g[r], f.full.rows[r])
		} else {
			fill(g[r], make([]byte, k*ShareSize))
		}
		fill(g[r][k:], make([]byte, k*ShareSize))
		return nil
	})
	forEach(k, func(c int) error { return code.Encode(column(c)) })
	forEach(2*k, func(r int) error { return code.Encode(g[r]) })

	h := newDAHeader(k)
	forEach(4*k, func(job int) error {
		index, root, shares := job/2, &h.RowRoots[job/2], g[job/2]
		if job%2 == 1 {
			root, shares = &h.ColumnRoots[index], column(index)
		}
		tree := nmt.New(sha256.New(), nmt.NamespaceIDSize(NamespaceSize), nmt.IgnoreMaxNamespace(true), nmt.InitialCapacity(2*k))
		for i, share := range shares {
			namespace := []byte(parityNamespace)
			if index < k && i < k {
				namespace = share[:NamespaceSize]
			}
			if err := tree.Push(slices.Concat(namespace, share)); err != nil {
				return err
			}
		}
		b, err := tree.Root()
		copy(root[:], b)
		return err
	})
	return h
}

func TestBenchmarkedWaysAgree(t *testing.T) {
	f := newFixture(t, 16, 16)
	if want := f.full.Header().Hash(); f.extend(t).Hash() != want || f.reference(t, plainCode(t, f.width)).Hash() != want {
		t.Fatal("the benchmarks do not compute the same header")
	}
}

// BenchmarkReference is the yardstick for BenchmarkExtend and BenchmarkRebuild.
func BenchmarkReference(b *testing.B) {
	forEachFullSquare(b, func(b *testing.B, f fixture) {
		code := plainCode(b, f.width)
		for b.Loop() {
			f.reference(b, code)
		}
	})
}

// BenchmarkExtend goes from shares to the DAHeader.
func BenchmarkExtend(b *testing.B) {
	forEachFullSquare(b, func(b *testing.B, f fixture) {
		for b.Loop() {
			f.extend(b)
		}
	})
}

// BenchmarkRebuild is a receiver's work: a random half of the rows go through
// AddRow, on one goroutine, and Rebuild checks the square and reads it.
func BenchmarkRebuild(b *testing.B) {
	forEachFullSquare(b, func(b *testing.B, f fixture) {
		held := f.randomHalf()
		for b.Loop() {
			set, err := f.codec.NewRowSet(f.full.Header())
			must(b, err)
			// In a node each peer's reader adds its own rows.
			var readers sync.WaitGroup
			for share := range slices.Chunk(held, max(len(held)/runtime.GOMAXPROCS(0), 1)) {
				readers.Go(func() {
					for _, i := range share {
						if _, err := set.AddRow(Row{Index: i, Data: f.full.rows[i]}); err != nil {
							b.Error(err)
						}
					}
				})
			}
			readers.Wait()
			_, err = set.Rebuild()
			must(b, err)
		}
	})
}

// BenchmarkAddRows is BenchmarkRebuild for a caller that has all data rows at once.
func BenchmarkAddRows(b *testing.B) {
	forEachFullSquare(b, func(b *testing.B, f fixture) {
		rows := f.full.DataRows()
		for b.Loop() {
			set := receive(b, f.codec, f.full.Header(), nil, nil)
			_, err := set.AddRows(rows)
			must(b, err)
			_, err = set.Rebuild()
			must(b, err)
		}
	})
}

// BenchmarkEncode is the proposer's work: from transactions to the DAHeader. The
// last square only just spills into its width.
func BenchmarkEncode(b *testing.B) {
	bench := func(b *testing.B, f fixture) {
		for b.Loop() {
			encode(b, f.codec, f.txs)
		}
	}
	forEachFullSquare(b, bench, 1, 2)
	runSquare(b, "k=128,m=33", 128, 33, bench)
}

// BenchmarkVerifyRow checks every data row, on one core.
func BenchmarkVerifyRow(b *testing.B) {
	forEachFullSquare(b, func(b *testing.B, f fixture) {
		rows := f.full.DataRows()
		for b.Loop() {
			for _, row := range rows {
				must(b, f.codec.VerifyRow(f.full.Header(), row))
			}
		}
	}, 1, 2)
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

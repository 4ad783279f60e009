package rowset

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"
	"pgregory.net/rapid"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// expectComplete rebuilds the set, and checks that it then serves every row
// that is not padding.
func expectComplete(t failer, set *RowSet, txs, rows [][]byte) {
	t.Helper()
	got, err := set.Rebuild()
	must(t, err)
	expectTxs(t, got, txs)
	for i, want := range rows {
		isPadding := i >= set.Needed() && i < len(rows)/2
		if row, ok := set.Row(i); ok == isPadding || ok && (row.Index != i || !bytes.Equal(row.Data, want)) {
			t.Fatalf("row %d is wrong; present: %v", i, ok)
		}
	}
	got, err = ReadTxs(set.DataRows())
	must(t, err)
	expectTxs(t, got, txs)
}

func servedRows(set *RowSet) []int {
	k := set.Header().Width()
	return slices.Concat(span(0, set.Needed()), span(k, 2*k))
}

func TestAnyTransactionsSurviveAnySufficientRows(t *testing.T) {
	codec := NewCodec()
	length := rapid.OneOf(rapid.IntRange(0, 3), rapid.IntRange(465, 485), rapid.IntRange(0, 20000))
	tx := rapid.Custom(func(t *rapid.T) []byte {
		return bytes.Repeat([]byte{rapid.Byte().Draw(t, "fill")}, length.Draw(t, "length"))
	})
	rapid.Check(t, func(t *rapid.T) {
		txs := rapid.SliceOfN(tx, 0, 40).Draw(t, "txs")
		full := encode(t, codec, txs)
		expectComplete(t, full, txs, full.rows)

		order := rapid.Permutation(servedRows(full)).Draw(t, "order")
		held := order[:rapid.IntRange(full.Needed(), len(order)).Draw(t, "held")]
		expectComplete(t, receive(t, codec, full.Header(), full.rows, held), txs, full.rows)
	})
}

// Leopard's inversion cache would confuse losses that resemble earlier ones.
func TestDecodingDoesNotDependOnEarlierLosses(t *testing.T) {
	codec := NewCodec()
	random := rand.New(rand.NewPCG(1, 2))
	for k := 2; k <= 32; k *= 2 {
		txs := txsFilling(k, k, 1)
		full := encode(t, codec, txs)
		losses := [][]int{{0}, {0, 1}, {1}, {0, k}, {0, k + 1}, span(0, k)}
		for range 20 {
			losses = append(losses, random.Perm(2 * k)[:1+random.IntN(k)])
		}
		for _, lost := range losses {
			held := slices.DeleteFunc(span(0, 2*k), func(i int) bool { return slices.Contains(lost, i) })
			expectComplete(t, receive(t, codec, full.Header(), full.rows, held), txs, full.rows)
		}
	}
}

func TestParityRowsAloneRebuildAtExactlyTheNeededCount(t *testing.T) {
	const k, m = 16, 5
	codec, txs := NewCodec(), txsFilling(k, m, 1)
	full := encode(t, codec, txs)
	set := receive(t, codec, full.Header(), full.rows, span(k, k+m-1))
	for _, i := range []int{k, m, k - 1} {
		if added, err := set.AddRow(Row{i, full.rows[i]}); added || err != nil {
			t.Fatalf("duplicate or padding row %d: %v, %v", i, added, err)
		}
	}
	if _, err := set.Rebuild(); set.Needed() != m || set.Ready() || !errors.Is(err, ErrTooFewRows) {
		t.Fatalf("one row short of %d: ready %v, error %v", set.Needed(), set.Ready(), err)
	}

	_, err := set.AddRow(Row{2*k - 1, full.rows[2*k-1]})
	must(t, err)
	if _, ok := set.Row(0); ok || set.DataRows() != nil || !set.Ready() {
		t.Fatal("a set with enough parity should be ready, and serve no data before Rebuild")
	}
	expectComplete(t, set, txs, full.rows)
}

func TestWrongRowLeavesItsSlotOpen(t *testing.T) {
	codec := NewCodec()
	full, other := encode(t, codec, smallTxs()), encode(t, codec, txsFilling(smallWidth, smallRows, 2))
	flipped := slices.Clone(full.rows[1])
	flipped[len(flipped)-1] ^= 1
	wrong := map[string]Row{
		"another index":     {1, full.rows[2]},
		"parity as data":    {1, full.rows[smallWidth+1]},
		"data as parity":    {smallWidth + 1, full.rows[1]},
		"data as padding":   {smallRows, full.rows[1]},
		"another square":    {1, other.rows[1]},
		"one bit":           {1, flipped},
		"empty":             {1, nil},
		"short":             {1, full.rows[1][ShareSize:]},
		"long":              {1, append(slices.Clone(full.rows[1]), 0)},
		"negative index":    {-1, full.rows[1]},
		"index off the end": {2 * smallWidth, full.rows[1]},
	}
	expectRefused := func(set *RowSet) {
		t.Helper()
		for name, row := range wrong {
			if added, err := set.AddRow(row); added || !errors.Is(err, ErrBadRow) {
				t.Errorf("%s: %v, %v; want ErrBadRow", name, added, err)
			}
		}
	}

	set := receive(t, codec, full.Header(), full.rows, []int{0, 2})
	expectRefused(set)
	for name, row := range wrong {
		if _, ok := set.Row(row.Index); ok || set.Ready() {
			t.Errorf("%s: the row counts as held", name)
		}
	}
	if added, err := set.AddRow(Row{1, full.rows[1]}); !added || err != nil {
		t.Fatalf("the right row: %v, %v", added, err)
	}
	expectComplete(t, set, smallTxs(), full.rows)
	expectRefused(set)
}

func TestSetsShareNoMemoryWithTheirInput(t *testing.T) {
	codec, txs := NewCodec(), smallTxs()
	full := encode(t, codec, txs)
	clear(txs[0])
	set := receive(t, codec, full.Header(), nil, nil)
	buf := make([]byte, smallWidth*ShareSize)
	for i := range smallRows {
		copy(buf, full.rows[i])
		_, err := set.AddRow(Row{i, buf})
		must(t, err)
	}
	expectComplete(t, full, smallTxs(), full.rows)
	expectComplete(t, set, smallTxs(), full.rows)
}

func TestConcurrentUseReachesOneVerdict(t *testing.T) {
	const k = minParallelWidth
	codec, txs := NewCodec(), txsFilling(k, k-3, 1)
	good, other := encode(t, codec, txs), encode(t, codec, txsFilling(k, k-3, 2))

	// The data of one square with the parity of another.
	mixedRows := slices.Concat(good.rows[:k], other.rows[k:])
	mixed := &DAHeader{
		RowRoots:    slices.Concat(good.Header().RowRoots[:k], other.Header().RowRoots[k:]),
		ColumnRoots: good.Header().ColumnRoots,
	}
	for seed := range uint64(10) {
		set := receive(t, codec, good.Header(), nil, nil)
		useConcurrently(t, set, good.rows, seed, nil)
		expectComplete(t, set, txs, good.rows)

		useConcurrently(t, receive(t, codec, mixed, nil, nil), mixedRows, seed, ErrBadSquare)
	}
}

// useConcurrently has several goroutines add every row, rebuilding and reading
// as they go.
func useConcurrently(t *testing.T, set *RowSet, rows [][]byte, seed uint64, verdict error) {
	timesAdded := make([]atomic.Int32, len(rows))
	var wg sync.WaitGroup
	for g := range uint64(4) {
		wg.Go(func() {
			for _, i := range rand.New(rand.NewPCG(seed, g)).Perm(len(rows)) {
				if row, ok := set.Row(i); ok && !bytes.Equal(row.Data, rows[i]) {
					t.Errorf("row %d is served wrong", i)
				}
				added, err := set.AddRow(Row{i, rows[i]})
				if err != nil || added && timesAdded[i].Add(1) > 1 {
					t.Errorf("row %d: error %v, added %d times", i, err, timesAdded[i].Load())
				}
				if g%2 == 0 && set.Ready() {
					if _, err := set.Rebuild(); !errors.Is(err, verdict) {
						t.Errorf("verdict %v, want %v", err, verdict)
					}
				}
			}
		})
	}
	wg.Wait()
}

func TestRebuiltSetKeepsOnlyLeftHalvesAndTransactions(t *testing.T) {
	const k, m = 64, 48
	codec := NewCodec()
	full := encode(t, codec, txsFilling(k, m, 1))

	before := liveBytes()
	set := receive(t, codec, full.Header(), full.rows, span(m/2, m))
	for i := k; !set.Ready(); i++ {
		_, err := set.AddRow(Row{i, full.rows[i]})
		must(t, err)
	}
	txs, err := set.Rebuild()
	must(t, err)
	const rows, sequence, sliceHeader = (m + k) * k * ShareSize, m * k * compactPayloadSize, 24
	if kept, want := liveBytes()-before, int64(rows+sequence+len(txs)*sliceHeader); kept > want*102/100 {
		t.Errorf("the set keeps %d bytes, want about %d", kept, want)
	}
	runtime.KeepAlive(set)
	runtime.KeepAlive(full)
}

func TestAddRowsKeepsEveryRightRow(t *testing.T) {
	for _, k := range []int{4, minParallelWidth} {
		f := newFixture(t, k, k-1)
		rows := f.full.DataRows()
		set := receive(t, f.codec, f.full.Header(), f.full.rows, []int{0})
		if added, err := set.AddRows(nil); added != 0 || err != nil {
			t.Fatalf("no rows: %d, %v", added, err)
		}

		// Row 0 is held, row 1 is wrong, the rest come twice, and the last is no row.
		wrong := Row{1, bytes.Clone(rows[1].Data)}
		wrong.Data[ShareSize] ^= 1
		added, err := set.AddRows(slices.Concat(rows[:1], []Row{wrong}, rows[2:], rows[2:], []Row{{-1, nil}}))
		if added != len(rows)-2 || !errors.Is(err, ErrBadRow) || !strings.Contains(err.Error(), "row 1 ") || set.Ready() {
			t.Fatalf("width %d: added %d of %d, ready %v, error %v", k, added, len(rows), set.Ready(), err)
		}
		if added, err := set.AddRows(rows); added != 1 || err != nil {
			t.Fatalf("width %d: the missing row: %d, %v", k, added, err)
		}
		expectComplete(t, set, f.txs, f.full.rows)
	}
}

func memStats() (stats runtime.MemStats) {
	runtime.ReadMemStats(&stats)
	return stats
}

// liveBytes collects twice, which also empties the pools.
func liveBytes() int64 {
	runtime.GC()
	runtime.GC()
	return int64(memStats().HeapAlloc)
}

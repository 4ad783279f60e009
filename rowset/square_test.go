package rowset

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"testing"
)

// The bad squares are variations on a good one of this shape.
const (
	smallWidth = 4
	smallRows  = 3
	smallShare = 9 // the last share of transactions, which is partly filled
)

func smallTxs() [][]byte { return txsFilling(smallWidth, smallRows, 1)[:18] }

// smallQ0 lays txs out at the small width, whether or not that is their own.
func smallQ0(t failer, txs [][]byte) []byte {
	t.Helper()
	l, err := Plain.layout(txs)
	must(t, err)
	l.width, l.dataRows = smallWidth, smallWidth
	q0 := make([]byte, smallWidth*smallWidth*ShareSize)
	l.write(q0)
	return q0
}

// forEachSufficientSet visits a set for every choice of m or more rows.
func forEachSufficientSet(t *testing.T, codec *Codec, h *DAHeader, rows [][]byte, visit func(*RowSet, []int)) {
	t.Helper()
	k, m := h.Width(), codec.DataRows(h)
	candidates := slices.Concat(span(0, m), span(k, 2*k))
	for mask := range 1 << len(candidates) {
		var held []int
		for bit, index := range candidates {
			if mask>>bit&1 == 1 {
				held = append(held, index)
			}
		}
		if len(held) >= m {
			visit(receive(t, codec, h, rows, held), held)
		}
	}
}

// expectBadFromEverySet also checks that the failure leaves each set as it was.
func expectBadFromEverySet(t *testing.T, codec *Codec, h *DAHeader, rows [][]byte) {
	t.Helper()
	forEachSufficientSet(t, codec, h, rows, func(set *RowSet, held []int) {
		for range 2 {
			if txs, err := set.Rebuild(); !errors.Is(err, ErrBadSquare) || txs != nil {
				t.Fatalf("rows %v: %d transactions and error %v, want ErrBadSquare", held, len(txs), err)
			}
		}
		for i := range rows {
			if row, ok := set.Row(i); ok != slices.Contains(held, i) || ok && !bytes.Equal(row.Data, rows[i]) {
				t.Fatalf("rows %v: the failure exposed, lost or changed row %d", held, i)
			}
		}
		if set.DataRows() != nil {
			t.Fatalf("rows %v: a bad square has data rows", held)
		}
	})
}

func TestGoodSquareIsRebuiltFromEverySet(t *testing.T) {
	codec := NewCodec()
	g := extendPlainly(t, smallQ0(t, smallTxs()), smallWidth)
	rows := g.leftHalves()
	forEachSufficientSet(t, codec, g.header(ownRoot), rows, func(set *RowSet, _ []int) {
		expectComplete(t, set, smallTxs(), rows)
	})
}

func TestBadLayoutIsRefusedFromEverySet(t *testing.T) {
	share := func(q0 []byte, i int) []byte { return q0[i*ShareSize:][:ShareSize] }
	setSize := func(q0 []byte, size int) { binary.BigEndian.PutUint32(q0[sequenceLenOffset:], uint32(size)) }
	const size, firstUnit = 18 * 252, compactHeaderSize + sequenceLenSize

	codec := NewCodec()
	for name, spoil := range map[string]func(q0 []byte){
		"share version":           func(q0 []byte) { q0[infoOffset] |= 2 },
		"no sequence start":       func(q0 []byte) { q0[infoOffset] = 0 },
		"second sequence start":   func(q0 []byte) { share(q0, 1)[infoOffset] = 1 },
		"sequence too long":       func(q0 []byte) { setSize(q0, 1<<31-1) },
		"sequence cuts a tx":      func(q0 []byte) { setSize(q0, size-1) },
		"sequence leaves out txs": func(q0 []byte) { setSize(q0, size-252) },
		"empty sequence":          func(q0 []byte) { setSize(q0, 0) },
		"first unit offset":       func(q0 []byte) { q0[firstUnit-1]++ },
		"later unit offset":       func(q0 []byte) { share(q0, 5)[compactHeaderSize-1]++ },
		"overflowing varint":      func(q0 []byte) { copy(q0[firstUnit:], bytes.Repeat([]byte{0xff}, 11)) },
		"overlong varint":         func(q0 []byte) { copy(q0[firstUnit:], []byte{0xf9, 0x81, 0x00}) },
		"dirty fill":              func(q0 []byte) { share(q0, smallShare)[ShareSize-1] = 1 },
		"dirty padding share":     func(q0 []byte) { share(q0, smallShare+1)[ShareSize-1] = 1 },
		"dirty padding row":       func(q0 []byte) { q0[len(q0)-1] = 1 },
		"foreign namespace":       func(q0 []byte) { share(q0, smallShare)[NamespaceSize-1] = 2 },
		"misordered in a row":     func(q0 []byte) { share(q0, 1)[NamespaceSize-1] = 0 },
		"misordered in a column": func(q0 []byte) {
			clear(q0[smallWidth*ShareSize : 2*smallWidth*ShareSize])
			writePadding(q0[smallWidth*ShareSize:2*smallWidth*ShareSize], tailPaddingNamespace)
		},
		"parity namespace in Q0": func(q0 []byte) { copy(share(q0, 2), parityNamespace) },
		"wider than needed":      func(q0 []byte) { copy(q0, smallQ0(t, smallTxs()[:7])) },
		"nothing but padding":    func(q0 []byte) { copy(q0, smallQ0(t, nil)) },
	} {
		t.Run(name, func(t *testing.T) {
			q0 := smallQ0(t, smallTxs())
			spoil(q0)
			g := extendPlainly(t, q0, smallWidth)
			expectBadFromEverySet(t, codec, g.header(ownRoot), g.leftHalves())
		})
	}
}

func TestEmptySequenceIsNotTheEmptySquare(t *testing.T) {
	q0 := make([]byte, ShareSize)
	writePadding(q0, txNamespace)
	g := extendPlainly(t, q0, 1)
	expectBadFromEverySet(t, NewCodec(), g.header(ownRoot), g.leftHalves())
}

// Every row here is a codeword that matches its root, and every column matches
// its root, but one column is not a codeword.
func TestBadColumnCodeIsRefusedFromEverySet(t *testing.T) {
	codec := NewCodec()
	for _, r := range slices.Concat(span(0, smallRows), span(smallWidth, 2*smallWidth)) {
		g := extendPlainly(t, smallQ0(t, smallTxs()), smallWidth)
		g[r][1][100] ^= 1
		must(t, plainCode(t, smallWidth).Encode(g[r]))
		expectBadFromEverySet(t, codec, g.header(ownRoot), g.leftHalves())
	}
}

// A root over a row that is not a codeword matches no left half, so the square
// is judged from the other rows.
func TestBadRowCodeIsRefusedFromTheOtherRows(t *testing.T) {
	codec := NewCodec()
	for _, r := range []int{1, smallWidth + 1} {
		g := extendPlainly(t, smallQ0(t, smallTxs()), smallWidth)
		g[r][smallWidth+1][100] ^= 1
		h, rows := g.header(ownRoot), g.leftHalves()
		for _, held := range [][]int{{0, 2, 4}, {4, 6, 7}, {0, 2, 4, 6, 7}} {
			set := receive(t, codec, h, rows, held)
			if _, err := set.AddRow(Row{r, rows[r]}); !errors.Is(err, ErrBadRow) {
				t.Errorf("row %d: error %v, want ErrBadRow", r, err)
			}
			if _, err := set.Rebuild(); !errors.Is(err, ErrBadSquare) {
				t.Errorf("row %d from rows %v: error %v, want ErrBadSquare", r, held, err)
			}
		}
	}
}

func TestEveryRootIsChecked(t *testing.T) {
	codec := NewCodec()
	full := encode(t, codec, smallTxs())
	for i := range 2 * smallWidth {
		h, err := ParseDAHeader(full.Header().Bytes())
		must(t, err)
		h.ColumnRoots[i][RootSize-1] ^= 1
		expectBadFromEverySet(t, codec, h, full.rows)

		h.ColumnRoots[i][RootSize-1] ^= 1
		h.RowRoots[i][RootSize-1] ^= 1
		others := slices.DeleteFunc([]int{0, 1, 2, 4, 5, 6, 7}, func(r int) bool { return r == i })
		if _, err := receive(t, codec, h, full.rows, others).Rebuild(); !errors.Is(err, ErrBadSquare) {
			t.Errorf("wrong root of row %d: error %v, want ErrBadSquare", i, err)
		}
	}
}

func TestWideEmptySquareIsRefusedCheaply(t *testing.T) {
	codec := NewCodec()
	h := newDAHeader(MaxWidth)
	for i := range MaxWidth {
		h.RowRoots[i] = codec.coder(MaxWidth).padding.root
	}
	before := memStats().TotalAlloc
	_, err := receive(t, codec, h, nil, nil).Rebuild()
	if used := memStats().TotalAlloc - before; !errors.Is(err, ErrBadSquare) || used > 1<<20 {
		t.Fatalf("error %v after allocating %d bytes", err, used)
	}
}

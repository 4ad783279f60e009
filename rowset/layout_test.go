package rowset

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"testing"
)

func TestTxSizeCountsTheVarint(t *testing.T) {
	for shift := range 31 {
		for _, n := range []int{1<<shift - 1, 1 << shift} {
			if want := n + len(binary.AppendUvarint(nil, uint64(n))); TxSize(n) != want {
				t.Errorf("TxSize(%d) = %d, want %d", n, TxSize(n), want)
			}
		}
	}
}

func TestWidthChangesExactlyAtCapacity(t *testing.T) {
	for k := 1; k <= 2*MaxWidth; k *= 2 {
		full := 478*k*k - 4
		if Capacity(k) != full || WidthFor(full) != k || WidthFor(full+1) != 2*k {
			t.Errorf("width %d: capacity %d, then widths %d and %d", k, Capacity(k), WidthFor(full), WidthFor(full+1))
		}
	}
	if WidthFor(0) != 1 || WidthFor(-1) != 1 || WidthFor(math.MaxInt) <= MaxWidth {
		t.Error("wrong width for an extreme size")
	}
}

func TestEncodeRefusesOneByteTooMany(t *testing.T) {
	mebibyte := make([]byte, 1<<20)
	txs := slices.Repeat([][]byte{mebibyte}, 119)
	txs = append(txs, mebibyte[:Capacity(MaxWidth)-119*TxSize(1<<20)-3])
	if l, err := Plain.layout(txs); err != nil || l.size != Capacity(MaxWidth) || l.dataRows != MaxWidth {
		t.Fatalf("the largest square has %d bytes in %d rows: %v", l.size, l.dataRows, err)
	}
	if _, err := NewCodec().Encode(append(txs, nil)); !errors.Is(err, ErrTooLarge) {
		t.Fatalf("error %v, want ErrTooLarge", err)
	}
}

func TestReadTxsRefusesDamagedRows(t *testing.T) {
	rows := encode(t, NewCodec(), txsFilling(4, 3, 1)).DataRows()
	for name, c := range map[string]struct {
		rows []Row
		want error
	}{
		"last row lost":  {rows[:2], ErrBadSquare},
		"first row lost": {rows[1:], ErrBadRow},
		"out of order":   {[]Row{rows[0], rows[2], rows[1]}, ErrBadRow},
		"short row":      {[]Row{rows[0], {1, rows[1].Data[1:]}, rows[2]}, ErrBadRow},
		"empty row":      {[]Row{{}}, ErrBadRow},
		"zeroed row":     {[]Row{{0, make([]byte, ShareSize)}}, ErrBadSquare},
	} {
		if _, err := ReadTxs(c.rows); !errors.Is(err, c.want) {
			t.Errorf("%s: error %v, want %v", name, err, c.want)
		}
	}
}

func TestAppendingToATransactionSparesTheNext(t *testing.T) {
	want := [][]byte{[]byte("first"), []byte("second")}
	got, err := ReadTxs(encode(t, NewCodec(), want).DataRows())
	must(t, err)
	_ = append(got[0], "overrun"...)
	expectTxs(t, got, want)
}

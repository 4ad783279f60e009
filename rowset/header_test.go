package rowset

import (
	"errors"
	"reflect"
	"testing"

	"github.com/cometbft/cometbft/crypto/merkle"
)

func TestHeaderSurvivesItsEncoding(t *testing.T) {
	want := encode(t, NewCodec(), txsFilling(4, 3, 1)).Header()
	b := want.Bytes()
	if len(b) != 16*RootSize || Root(b) != want.RowRoots[0] || Root(b[8*RootSize:]) != want.ColumnRoots[0] {
		t.Fatal("Bytes is not the row roots and then the column roots")
	}
	got, err := ParseDAHeader(b)
	must(t, err)
	clear(b)
	if !reflect.DeepEqual(got, want) {
		t.Fatal("the parsed header differs")
	}
}

func TestOnlyLegalWidthsAreAccepted(t *testing.T) {
	codec := NewCodec()
	legal := map[int]bool{}
	for k := 1; k <= MaxWidth; k *= 2 {
		legal[2*k] = true
	}
	for _, rows := range append(span(0, 20), 1022, 1023, 1024, 1025, 1026, 2048) {
		h := &DAHeader{RowRoots: make([]Root, rows), ColumnRoots: make([]Root, rows)}
		_, parseErr := ParseDAHeader(h.Bytes())
		_, setErr := codec.NewRowSet(h)
		for _, err := range []error{h.Validate(), parseErr, setErr} {
			if (err == nil) != legal[rows] || errors.Is(err, ErrTooLarge) != (rows > 2*MaxWidth) {
				t.Errorf("%d rows: error %v", rows, err)
			}
		}
	}

	for _, h := range []*DAHeader{nil, {RowRoots: make([]Root, 4), ColumnRoots: make([]Root, 2)}} {
		if _, err := codec.NewRowSet(h); err == nil || codec.DataRows(h) != 0 {
			t.Errorf("header %v was accepted", h)
		}
	}
	for _, size := range []int{4*RootSize - 1, 4*RootSize + 1, 5 * RootSize} {
		if _, err := ParseDAHeader(make([]byte, size)); err == nil {
			t.Errorf("%d bytes were accepted", size)
		}
	}
}

func TestOversizedHeaderIsRefusedBeforeAllocation(t *testing.T) {
	b := make([]byte, 1<<16*RootSize)
	before := memStats().TotalAlloc
	_, err := ParseDAHeader(b)
	if used := memStats().TotalAlloc - before; !errors.Is(err, ErrTooLarge) || used > 1<<16 {
		t.Fatalf("error %v after allocating %d bytes", err, used)
	}
}

func TestHashIsRFC6962ForAnyNumberOfRoots(t *testing.T) {
	var h DAHeader
	var leaves [][]byte
	for n := range 100 {
		if h.Hash() != [32]byte(merkle.HashFromByteSlices(leaves)) {
			t.Errorf("wrong hash of %d roots", n)
		}
		leaves = append(leaves, stream(string(rune(n)), RootSize))
		h.RowRoots = append(h.RowRoots, Root(leaves[n]))
	}
}

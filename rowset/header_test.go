package rowset

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"testing"

	"github.com/cometbft/cometbft/crypto/merkle"
)

func TestHeaderSurvivesItsEncoding(t *testing.T) {
	want := encode(t, NewCodec(), txsFilling(4, 3, 1)).Header()
	b := want.Bytes()
	begin := slices.Concat([]byte{8, 0b111}, want.RowRoots[0][:], []byte{0b100}, want.RowRoots[1][2*NamespaceSize:])
	if !bytes.HasPrefix(b, begin) {
		t.Fatalf("it begins %x, want %x", b[:len(begin)], begin)
	}
	for size := range b {
		if _, err := ParseDAHeader(b[:size]); err == nil {
			t.Fatalf("the first %d bytes were accepted", size)
		}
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
		if _, err := codec.NewRowSet(h); err == nil || codec.DataRows(h) != 0 || h.DataRows() != 0 {
			t.Errorf("header %v was accepted", h)
		}
	}
	for _, b := range [][]byte{{2, 0, 0, 0}, {2, 0, 0, 0, 0, 0}, {2, 0, 0, 0, 8}, {2, 0, 0, 0, 1}} {
		if _, err := ParseDAHeader(b); err == nil {
			t.Errorf("%x was accepted", b)
		}
	}
}

func FuzzHeaderAndRow(f *testing.F) {
	codec := NewCodec()
	full := encode(f, codec, txsFilling(2, 2, 1))
	row, _ := full.Row(3)
	f.Add(full.Header().Bytes(), row.Index, row.Data)
	f.Fuzz(func(t *testing.T, header []byte, index int, shares []byte) {
		h, err := ParseDAHeader(header)
		if err != nil {
			return
		}
		if again, err := ParseDAHeader(h.Bytes()); err != nil || !reflect.DeepEqual(again, h) {
			t.Fatalf("the header does not survive its encoding: %v", err)
		}
		set, err := codec.NewRowSet(h)
		must(t, err)
		if _, err := set.AddRow(Row{index, shares}); err != nil || h.Hash() != full.Header().Hash() {
			return
		}
		if genuine, _ := full.Row(index); !bytes.Equal(shares, genuine.Data) {
			t.Fatalf("a false row %d was accepted", index)
		}
	})
}

func TestOversizedHeaderIsRefusedBeforeAllocation(t *testing.T) {
	b := append(appendNumber(nil, 1<<16), make([]byte, 2<<16)...)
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

package rowset

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// inverted returns a transaction of the same shape that differs in every byte
// which the shape leaves open.
func inverted(t failer, tx []byte) []byte {
	invert := func(b []byte) {
		for i := range b {
			b[i] ^= 0xff
		}
	}
	tx = bytes.Clone(tx)
	parsed, ok := ParseBlobTx(tx)
	if !ok {
		invert(tx)
		return tx
	}
	invert(parsed.Tx)
	for _, blob := range parsed.Blobs {
		invert(blob.Data)
		invert(blob.Signer)
	}
	return blobTx(t, parsed.Tx, parsed.Blobs...)
}

// rowsChangedBy finds by experiment the rows that depend on transaction i.
func rowsChangedBy(t failer, txs [][]byte, i int) (rows []int) {
	other := slices.Clone(txs)
	other[i] = inverted(t, txs[i])
	before, width := dataOf(t, txs)
	after, _ := dataOf(t, other)
	for row, size := 0, width*ShareSize; row*size < len(before); row++ {
		if !bytes.Equal(before[row*size:][:size], after[row*size:][:size]) {
			rows = append(rows, row)
		}
	}
	return rows
}

func TestSketchMakesExactlyTheRowsOfKnownTransactions(t *testing.T) {
	codec := NewCodec(WithFormat(Blobs))
	rapid.Check(t, func(t *rapid.T) {
		txs := plainFirst(drawTxs(t))
		set := encode(t, codec, txs)
		shapes, err := ParseShapes(AppendShapes(nil, shapesOf(Blobs, txs)), len(txs))
		must(t, err)
		sketch, err := Blobs.NewSketch(shapes, set.Header().Width())
		must(t, err)
		if sketch.Width() != set.Header().Width() || sketch.DataRows() != set.Needed() {
			t.Fatalf("%d rows of width %d, want %d of %d", sketch.DataRows(), sketch.Width(), set.Needed(), set.Header().Width())
		}

		held, want := slices.Clone(txs), set.DataRows()
		for i, tx := range txs {
			touched := rowsChangedBy(t, txs, i)
			if got := sketch.RowsOf(i); !slices.Equal(got, touched) || shapes[i].Size() != len(tx) {
				t.Fatalf("transaction %d has %d bytes in rows %v, want %d in %v", i, shapes[i].Size(), got, len(tx), touched)
			}
			switch rapid.IntRange(0, 5).Draw(t, "held") {
			case 4:
				held[i] = nil
			case 5:
				held[i] = append(bytes.Clone(tx), 0)
			default:
				continue
			}
			want = slices.DeleteFunc(want, func(r Row) bool { return slices.Contains(touched, r.Index) })
		}
		same := func(a, b Row) bool { return a.Index == b.Index && bytes.Equal(a.Data, b.Data) }
		if got := sketch.Rows(held); !slices.EqualFunc(got, want, same) {
			t.Fatalf("got %d rows that are not the %d expected", len(got), len(want))
		}
	})
}

func TestTransactionOfTheRightSizeAndAnotherShapeIsUnknown(t *testing.T) {
	tx := blobTx(t, []byte("tx"), blobOf(1, 10))
	sketch, err := Blobs.NewSketch([]Shape{Blobs.ShapeOf(tx)}, 2)
	must(t, err)
	for i, other := range [][]byte{noise(len(tx), 0), blobTx(t, []byte("tx"), blobOf(2, 10)), blobTx(t, []byte("t"), blobOf(1, 11))} {
		if len(other) != len(tx) || sketch.Rows([][]byte{other}) != nil {
			t.Errorf("transaction %d, of %d bytes, made rows", i, len(other))
		}
	}
}

func TestPlainShapesTakeOneToThreeBytes(t *testing.T) {
	for size, want := range map[int]int{0: 1, 126: 1, 250: 2, 32 << 10: 3, 2<<20 - 2: 3} {
		if got := len(AppendShapes(nil, []Shape{{size: size}})); got != want {
			t.Errorf("the shape of %d bytes takes %d, want %d", size, got, want)
		}
	}
}

func TestMalformedShapesAreRefused(t *testing.T) {
	id := "\x00\x00\x00\x00\x00\x00\x00\x00\x01\x00"
	for name, b := range map[string]string{
		"too many":           "\x01\x01\x01",
		"cut short":          "\x80",
		"overlong":           "\x81\x00",
		"huge":               "\xff\xff\xff\xff\xff\xff\xff\xff\x7f",
		"no blobs":           "\x00\x00\x00",
		"missing blobs":      "\x00\x00\xff\xff\x0f" + id + "\x02",
		"empty blob":         "\x00\x00\x01" + id + "\x01",
		"reserved namespace": "\x00\x00\x01" + zeros28[:10] + "\x02",
		"huge in sum":        "\x00\x00\x03" + id + "\xfe\xff\xff\x7f" + id + "\xfe\xff\xff\x7f" + id + "\xfe\xff\xff\x7f",
	} {
		if shapes, err := ParseShapes([]byte(b), 2); err == nil {
			t.Errorf("%s: got %d shapes", name, len(shapes))
		}
	}
}

func TestShapesOfNoValidSquareAreRefusedCheaply(t *testing.T) {
	blob := Blobs.ShapeOf(blobTx(t, nil, blobOf(1, 1)))
	for name, c := range map[string]struct {
		shapes []Shape
		want   error
	}{
		"one byte too many": {[]Shape{{size: Capacity(4) - 1}}, ErrTooLarge},
		"huge":              {[]Shape{{size: maxShapeSize}}, ErrTooLarge},
		"many empty":        {make([]Shape, 100_000), ErrTooLarge},
		"many blobs":        {slices.Repeat([]Shape{blob}, 100_000), ErrTooLarge},
		"plain after blob":  {[]Shape{blob, {}}, ErrTxOrder},
	} {
		var err error
		if used := allocatedBy(func() { _, err = Blobs.NewSketch(c.shapes, 4) }); !errors.Is(err, c.want) || used > 64<<10 {
			t.Errorf("%s: error %v after allocating %d bytes, want %v", name, err, used, c.want)
		}
	}
	if _, err := Plain.NewSketch([]Shape{blob}, 4); err == nil {
		t.Error("the plain format took the shape of a blob transaction")
	}
}

func FuzzSketch(f *testing.F) {
	txs := mixedTxs(f)
	f.Add(AppendShapes(nil, shapesOf(Blobs, txs)))
	f.Fuzz(func(t *testing.T, b []byte) {
		shapes, err := ParseShapes(b, 100)
		if err != nil {
			return
		}
		if !bytes.Equal(AppendShapes(nil, shapes), b) {
			t.Fatal("the shapes encode to other bytes")
		}
		sketch, err := Blobs.NewSketch(shapes, 16)
		if err != nil {
			return
		}
		for _, row := range sketch.Rows(txs) {
			if sketch.Width() > 16 || row.Index >= sketch.DataRows() || len(row.Data) != sketch.Width()*ShareSize {
				t.Fatalf("row %d has %d bytes at width %d", row.Index, len(row.Data), sketch.Width())
			}
		}
	})
}

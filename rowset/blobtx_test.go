package rowset

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"pgregory.net/rapid"
)

func TestNamespacesForBlobs(t *testing.T) {
	for text, valid := range map[string]bool{
		"0100": true, "ffffffffffffffffffff": true, strings.Repeat("00", 27) + "0100": true,
		"": false, "ff": false, "0001": false, "100": false, "demo": false,
		strings.Repeat("01", 11): false, strings.Repeat("01", 29): false, strings.Repeat("00", 18) + strings.Repeat("01", 11): false,
	} {
		ns, err := ParseNamespace(text)
		if (err == nil) != valid {
			t.Errorf("%q: error %v", text, err)
		}
		if again, _ := ParseNamespace(ns.String()); valid && (again != ns || !strings.HasSuffix(ns.String(), strings.ToUpper(text))) {
			t.Errorf("%q is %v, and then %v", text, ns, again)
		}
	}
}

func TestInvalidBlobTransactionsAreNotEncoded(t *testing.T) {
	ns, data := namespaceNumber(0), []byte("data")
	for want, blobs := range map[string][]Blob{
		"at least one blob":   nil,
		"blob 1: it has no":   {{ns, data, nil}, {ns, nil, nil}},
		"signer has 19 bytes": {{ns, data, make([]byte, 19)}},
		"is reserved":         {{Namespace([]byte(reservedPaddingNamespace)), data, nil}},
	} {
		if _, err := (BlobTx{Blobs: blobs}).Encode(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want %q", err, want)
		}
	}
}

func TestOnlyTheCanonicalEncodingIsABlobTransaction(t *testing.T) {
	field := func(n protowire.Number, parts ...[]byte) []byte {
		return protowire.AppendBytes(protowire.AppendTag(nil, n, protowire.BytesType), slices.Concat(parts...))
	}
	number := func(n protowire.Number, v uint64) []byte {
		return protowire.AppendVarint(protowire.AppendTag(nil, n, protowire.VarintType), v)
	}
	ns := namespaceNumber(0)
	id, data, signer := field(1, ns[1:]), field(2, []byte("data")), field(5, noise(SignerSize, 0))
	inner, blob, kind := field(1, []byte("tx")), field(2, id, data), field(3, []byte("BLOB"))

	want := blobTx(t, []byte("tx"), Blob{ns, []byte("data"), nil}, Blob{ns, []byte("data"), noise(SignerSize, 0)})
	if tx := slices.Concat(inner, blob, field(2, id, data, number(3, 1), signer), kind); !bytes.Equal(tx, want) || !isBlobTx(tx) {
		t.Fatalf("protobuf gives %x, and Encode %x", tx, want)
	}
	for name, parts := range map[string][][]byte{
		"no blobs":             {inner, kind},
		"no type":              {inner, blob},
		"type twice":           {inner, blob, kind, kind},
		"fields out of order":  {blob, inner, kind},
		"empty inner written":  {field(1), blob, kind},
		"overlong length":      {{0x0a, 0x82, 0x00, 't', 'x'}, blob, kind},
		"unknown field":        {inner, blob, number(9, 1), kind},
		"empty blob":           {inner, blob, field(2), kind},
		"no data":              {inner, field(2, id), kind},
		"short namespace":      {inner, field(2, field(1, ns[2:]), data), kind},
		"long namespace":       {inner, field(2, field(1, ns[1:], []byte{0}), data), kind},
		"reserved namespace":   {inner, field(2, field(1, []byte(txNamespace[1:])), data), kind},
		"namespace version":    {inner, field(2, id, data, number(4, 255)), kind},
		"version 0 written":    {inner, field(2, id, data, number(3, 0)), kind},
		"version 2":            {inner, field(2, id, data, number(3, 2), signer), kind},
		"version 1, no signer": {inner, field(2, id, data, number(3, 1)), kind},
		"version 0, a signer":  {inner, field(2, id, data, signer), kind},
		"short signer":         {inner, field(2, id, data, number(3, 1), field(5, noise(19, 0))), kind},
	} {
		if isBlobTx(slices.Concat(parts...)) {
			t.Errorf("%s: taken for a blob transaction", name)
		}
	}
}

func FuzzParseBlobTx(f *testing.F) {
	f.Add(blobTx(f, nil, blobOf(1, 1)))
	f.Add(blobTx(f, []byte("tx"), blobOf(1, 200), Blob{namespaceNumber(2), []byte("data"), noise(SignerSize, 0)}))
	f.Fuzz(func(t *testing.T, tx []byte) {
		if parsed, ok := ParseBlobTx(tx); ok && !bytes.Equal(blobTx(t, parsed.Tx, parsed.Blobs...), tx) {
			t.Fatal("a blob transaction encodes to other bytes")
		}
		if size := Blobs.ShapeOf(tx).Size(); size != len(tx) {
			t.Fatalf("the shape of %d bytes has size %d", len(tx), size)
		}
	})
}

func TestAnyListComesBackExactlyOrIsRefusedForItsOrder(t *testing.T) {
	for _, format := range []Format{Plain, Blobs} {
		codec := NewCodec(WithFormat(format))
		rapid.Check(t, func(t *rapid.T) {
			txs := drawTxs(t)
			if ordered := plainFirst(txs); format == Blobs && !slices.EqualFunc(txs, ordered, bytes.Equal) {
				if _, err := codec.Encode(txs); !errors.Is(err, ErrTxOrder) {
					t.Fatalf("error %v, want ErrTxOrder", err)
				}
				txs = ordered
			}
			set := encode(t, codec, txs)
			stored, err := ReadTxs(set.DataRows())
			must(t, err)
			expectTxs(t, stored, txs)

			k := set.Header().Width()
			rebuilt, err := receive(t, codec, set.Header(), set.rows, span(k, k+set.Needed())).Rebuild()
			must(t, err)
			expectTxs(t, rebuilt, txs)
		})
	}
}

func TestSquareOfTheOtherFormatIsRefused(t *testing.T) {
	plain, blobs := NewCodec(), NewCodec(WithFormat(Blobs))
	for _, c := range [][2]*Codec{{plain, blobs}, {blobs, plain}} {
		set := encode(t, c[0], mixedTxs(t))
		if _, err := receive(t, c[1], set.Header(), set.rows, span(0, set.Needed())).Rebuild(); !errors.Is(err, ErrBadSquare) {
			t.Errorf("format %d: error %v, want ErrBadSquare", c[0].Format(), err)
		}
	}
}

// The width allows for padding, so the data may fill only a quarter of the rows.
func TestSquareWidenedByUnusedPaddingIsValid(t *testing.T) {
	codec := NewCodec(WithFormat(Blobs))
	txs := [][]byte{blobTx(t, noise(1500, 0), blobOf(1, 252*sparsePayloadSize-sequenceLenSize))}
	set := encode(t, codec, txs)
	if k := set.Header().Width(); k != 32 || set.Needed() != k/4 {
		t.Fatalf("%d data rows of width %d", set.Needed(), k)
	}
	rebuilt, err := receive(t, codec, set.Header(), set.rows, span(0, set.Needed())).Rebuild()
	must(t, err)
	expectTxs(t, rebuilt, txs)
}

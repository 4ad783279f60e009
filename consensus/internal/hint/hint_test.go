package hint

import (
	"bytes"
	"crypto/sha256"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// fixture is a block, its hint, and a receiver's empty row set.
type fixture struct {
	txs  [][]byte
	hint *protocols.Hint
	rows *rowset.RowSet
}

func newFixture(t rapid.TB, codec *rowset.Codec, txs [][]byte) fixture {
	whole, err := codec.Encode(txs)
	if err != nil {
		t.Fatal(err)
	}
	rows, _ := codec.NewRowSet(whole.Header())
	head := &chain.Head{Header: chain.Header{Height: 1, DataHash: whole.Header().Hash()}}
	return fixture{txs, Make(rowset.Blobs, &chain.Block{Head: head, Txs: txs}), rows}
}

func newCodec() *rowset.Codec { return rowset.NewCodec(rowset.WithFormat(rowset.Blobs)) }

// draft matches the transactions that are held.
func (f fixture) draft(t rapid.TB, isHeld func(i int) bool) *Draft {
	d, err := NewDraft(rowset.Blobs, f.hint, f.rows)
	if err != nil {
		t.Fatal(err)
	}
	for i, tx := range f.txs {
		if isHeld(i) {
			d.Match(new(chain.Hash(sha256.Sum256(tx))), tx)
		}
	}
	return d
}

func (f fixture) fill(d *Draft, gaps []Gap) (bytes int) {
	for _, gap := range gaps {
		bytes += gap.Bytes
		for _, i := range gap.Indexes {
			d.Put(Fetched{int(i), f.txs[i]})
		}
	}
	return bytes
}

func randomTxs(count, size int) [][]byte {
	random, txs := rand.NewChaCha8([32]byte{}), make([][]byte, count)
	for i := range txs {
		txs[i] = make([]byte, size)
		_, _ = random.Read(txs[i])
	}
	return txs
}

func TestHeldTransactionsMakeTheWholeBlock(t *testing.T) {
	f := newFixture(t, newCodec(), randomTxs(4000, 250))
	if size := len(f.hint.IDs) + len(f.hint.Shapes); size != 7*4000 {
		t.Errorf("the hint has %d bytes, want 7 for each transaction", size)
	}
	d := f.draft(t, func(int) bool { return true })
	l := d.LayOut()
	txs, err := f.rows.Rebuild()
	if !d.IsComplete() || l.Misled || len(l.Gaps) > 0 || err != nil || !slices.EqualFunc(txs, f.txs, bytes.Equal) {
		t.Errorf("got %+v and %d transactions, %v", l, len(txs), err)
	}
}

func TestScatteredLossesAreFetchedAsTransactionsAndRunsAsRows(t *testing.T) {
	f := newFixture(t, newCodec(), randomTxs(4000, 250)) // 33 rows of about 121
	d := f.draft(t, func(i int) bool { return i < 3000 && i%50 != 0 })
	l := d.LayOut()
	if l.Rows.Count() != 0 || l.Completed.Count() != 25 {
		t.Fatalf("%d rows are made and %d would be completed, want 0 and 25", l.Rows.Count(), l.Completed.Count())
	}
	if bytes := f.fill(d, l.Gaps); bytes > 100*250 {
		t.Errorf("%d bytes are asked for", bytes)
	}
	if after := d.LayOut(); !after.Rows.Equal(l.Completed) {
		t.Errorf("got rows %v, want %v", after.Rows, l.Completed)
	}
}

func TestAtMostAQuarterOfABlockIsFetchedAsTransactions(t *testing.T) {
	f := newFixture(t, newCodec(), randomTxs(4000, 250))
	d := f.draft(t, func(i int) bool { return i%2 == 0 })
	if bytes, limit := f.fill(d, d.LayOut().Gaps), f.rows.Needed()*64*rowset.ShareSize/4; bytes > limit || bytes < limit*3/4 {
		t.Errorf("%d bytes are asked for, want just under %d", bytes, limit)
	}
}

func TestCollisionCostsOneRow(t *testing.T) {
	f := newFixture(t, newCodec(), randomTxs(4000, 250))
	d := f.draft(t, func(i int) bool { return i != 60 })
	d.Match(new(chain.Hash(sha256.Sum256(f.txs[60]))), make([]byte, 250))
	if l := d.LayOut(); l.Misled || l.Rows.Has(0) || l.Rows.Count() != f.rows.Needed()-1 {
		t.Errorf("got %+v", l)
	}
}

func TestReorderedHintMisleadsAndAddsNothing(t *testing.T) {
	f := newFixture(t, newCodec(), randomTxs(400, 250))
	f.hint.IDs = slices.Concat(f.hint.IDs[protocols.HintIDSize:], f.hint.IDs[:protocols.HintIDSize])
	if l := f.draft(t, func(int) bool { return true }).LayOut(); !l.Misled || l.Rows.Count() > 0 || len(l.Gaps) > 0 {
		t.Errorf("got %+v", l)
	}
}

func TestShortIDsDifferFromBlockToBlock(t *testing.T) {
	codec, txs := newCodec(), randomTxs(3, 250)
	a, b := newFixture(t, codec, txs), newFixture(t, codec, txs[:2])
	if bytes.HasPrefix(a.hint.IDs, b.hint.IDs[:protocols.HintIDSize]) {
		t.Error("a transaction has the same short ID in two blocks")
	}
}

func TestGapsCompleteTheRowsThatTheyPromise(t *testing.T) {
	codec := newCodec()
	rapid.Check(t, func(t *rapid.T) {
		body := rapid.Custom(func(t *rapid.T) []byte {
			return bytes.Repeat([]byte{rapid.Byte().Draw(t, "fill")}, rapid.IntRange(0, 3000).Draw(t, "size"))
		})
		txs := rapid.SliceOfN(body, 1, 40).Draw(t, "plain")
		for _, data := range rapid.SliceOfN(body, 0, 20).Draw(t, "blobs") {
			namespace, _ := rowset.NewNamespace([]byte{1, byte(len(data) % 3)})
			tx, err := rowset.BlobTx{Tx: []byte("pay"), Blobs: []rowset.Blob{{Namespace: namespace, Data: append(data, 1)}}}.Encode()
			if err != nil {
				t.Fatal(err)
			}
			txs = append(txs, tx)
		}
		f := newFixture(t, codec, txs)
		d := f.draft(t, func(int) bool { return rapid.IntRange(0, 4).Draw(t, "held") > 0 })
		before := d.LayOut()
		f.fill(d, before.Gaps)
		if after := d.LayOut(); after.Misled || before.Rows.Or(before.Completed).Minus(after.Rows).Count() > 0 {
			t.Fatalf("%+v became %+v", before, after)
		}
	})
}

// Whatever a hint says, only the block's own rows come of it.
func FuzzHint(f *testing.F) {
	codec, txs := newCodec(), randomTxs(40, 200)
	whole, _ := codec.Encode(txs)
	seed := newFixture(f, codec, txs).hint
	f.Add(seed.IDs, seed.Shapes)
	f.Add(seed.IDs[protocols.HintIDSize:], seed.Shapes)
	f.Fuzz(func(t *testing.T, ids, shapes []byte) {
		rows, _ := codec.NewRowSet(whole.Header())
		d, err := NewDraft(rowset.Blobs, &protocols.Hint{Root: seed.Root, IDs: ids, Shapes: shapes}, rows)
		if err != nil {
			return
		}
		for _, tx := range txs {
			d.Match(new(chain.Hash(sha256.Sum256(tx))), tx)
		}
		for i := range d.LayOut().Rows.All() {
			got, _ := rows.Row(i)
			if want, _ := whole.Row(i); !bytes.Equal(got.Data, want.Data) {
				t.Fatalf("row %d is not the block's", i)
			}
		}
	})
}

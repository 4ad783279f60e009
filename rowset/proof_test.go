package rowset

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"slices"
	"sync"
	"testing"

	"pgregory.net/rapid"
)

// storedSquare holds what a node keeps of a square, and notes what is loaded.
type storedSquare struct {
	codec  *Codec
	txs    [][]byte
	header *DAHeader
	root   [32]byte
	rows   []Row
	loaded []int
}

func storeSquare(t failer, txs [][]byte) *storedSquare {
	return storeSquareWith(t, NewCodec(WithFormat(Blobs)), txs)
}

func storeSquareWith(t failer, codec *Codec, txs [][]byte) *storedSquare {
	set := encode(t, codec, txs)
	return &storedSquare{codec: codec, txs: txs, header: set.Header(), root: set.Header().Hash(), rows: set.DataRows()}
}

func (s *storedSquare) prover(t failer) *Prover {
	s.loaded = nil
	p, err := s.codec.NewProver(s.header, func(i int) (Row, error) {
		s.loaded = append(s.loaded, i)
		return s.rows[i], nil
	})
	must(t, err)
	return p
}

func (s *storedSquare) txProof(t failer, i int) []byte {
	t.Helper()
	proof, err := s.prover(t).ProveTx(i)
	must(t, err)
	return proof
}

func (s *storedSquare) namespaceProof(t failer, ns Namespace) []byte {
	t.Helper()
	proof, err := s.prover(t).ProveNamespace(ns)
	must(t, err)
	return proof
}

func (s *storedSquare) blobsOf(ns Namespace) (blobs []Blob) {
	for _, tx := range s.txs {
		parsed, _ := s.codec.Format().parse(tx)
		blobs = append(blobs, slices.DeleteFunc(parsed.Blobs, func(b Blob) bool { return b.Namespace != ns })...)
	}
	return blobs
}

// rowFillingTxs fill a square of width 4 with these namespaces, one blob a share:
//
//	wrapper 2 2 2
//	4       4 4 4
//	4       4 6 6
//	8       8 8 8
func rowFillingTxs(t failer) [][]byte {
	var blobs []Blob
	for i, n := range []int{2, 2, 2, 4, 4, 4, 4, 4, 4, 6, 6, 8, 8, 8, 8} {
		blobs = append(blobs, blobOf(n, 1+i))
	}
	return [][]byte{blobTx(t, nil, blobs...)}
}

func expectBadProof(t failer, what string, err error) {
	t.Helper()
	if !errors.Is(err, ErrBadProof) {
		t.Fatalf("%s: error %v, want ErrBadProof", what, err)
	}
}

func TestEveryTransactionAndNamespaceOfAnySquareIsProved(t *testing.T) {
	codecs := []*Codec{NewCodec(WithFormat(Blobs)), NewCodec()}
	rapid.Check(t, func(t *rapid.T) {
		s := storeSquareWith(t, codecs[rapid.IntRange(0, 4).Draw(t, "format")/4], plainFirst(drawTxs(t)))
		for i, tx := range s.txs {
			proof := s.txProof(t, i)
			must(t, VerifyTx(s.root, tx, proof))
			expectBadProof(t, "a longer transaction", VerifyTx(s.root, append(bytes.Clone(tx), 0), proof))
		}
		if _, err := s.prover(t).ProveTx(len(s.txs)); err == nil {
			t.Fatalf("proved a transaction after the last")
		}
		for n := range 10 {
			ns := namespaceNumber(n)
			got, err := VerifyNamespace(s.root, ns, s.namespaceProof(t, ns))
			if want := s.blobsOf(ns); err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("namespace %d: %d blobs and error %v, want %d blobs", n, len(got), err, len(want))
			}
		}
	})
}

func TestProofsLoadOnlyTheRowsThatTheyNeed(t *testing.T) {
	s := storeSquare(t, [][]byte{noise(20*compactPayloadSize, 1), noise(10, 2), blobTx(t, nil, blobOf(2, 12*ShareSize), blobOf(4, 1))})
	expect := func(what string, want ...int) {
		t.Helper()
		if !slices.Equal(s.loaded, want) {
			t.Errorf("%s loaded rows %v, want %v", what, s.loaded, want)
		}
	}
	s.txProof(t, 1)
	expect("a transaction", 0, 2)
	s.namespaceProof(t, namespaceNumber(4))
	expect("a namespace", 4)

	p := s.prover(t)
	for _, cell := range [][2]int{{1, 15}, {7, 0}} {
		_, err := p.ProveShare(cell[0], cell[1], ByRow)
		must(t, err)
	}
	expect("a data row and a padding row", 1)
	p = s.prover(t)
	for _, row := range []int{8, 15, 0} {
		_, err := p.ProveShare(row, 3, ByRow)
		must(t, err)
	}
	expect("the bottom half", 0, 1, 2, 3, 4)
}

func TestProverRefusesBadQuestionsAndDamagedRows(t *testing.T) {
	s := storeSquare(t, rowFillingTxs(t))
	p := s.prover(t)
	failure := func(_ []byte, err error) error { return err }
	for i, err := range []error{
		failure(p.ProveShare(-1, 0, ByRow)), failure(p.ProveShare(0, 8, ByRow)), failure(p.ProveShare(0, 0, 2)),
		failure(p.ProveTx(-1)), failure(p.ProveNamespace(Namespace{})),
	} {
		if err == nil {
			t.Errorf("question %d was answered", i)
		}
	}

	for name, c := range map[string]struct {
		row        Row
		load, want error
	}{
		"unreadable": {load: io.ErrClosedPipe, want: io.ErrClosedPipe},
		"misplaced":  {row: s.rows[2], want: ErrBadRow},
		"short":      {row: Row{1, s.rows[1].Data[1:]}, want: ErrBadRow},
		"changed":    {row: Row{1, slices.Concat(s.rows[1].Data[:100], []byte{1}, s.rows[1].Data[101:])}, want: ErrBadRow},
	} {
		p, err := s.codec.NewProver(s.header, func(i int) (Row, error) {
			if i == 1 {
				return c.row, c.load
			}
			return s.rows[i], nil
		})
		must(t, err)
		for i, err := range []error{
			failure(p.ProveTx(0)), failure(p.ProveNamespace(namespaceNumber(4))),
			failure(p.ProveShare(1, 0, ByRow)), failure(p.ProveShare(0, 0, ByColumn)), failure(p.ProveShare(5, 0, ByRow)),
		} {
			if !errors.Is(err, c.want) {
				t.Errorf("%s row, proof %d: error %v, want %v", name, i, err, c.want)
			}
		}
	}
}

func TestProverServesManyAtOnceWhileItExtends(t *testing.T) {
	s := storeSquare(t, mixedTxs(t))
	p, err := s.codec.NewProver(s.header, func(i int) (Row, error) { return s.rows[i], nil })
	must(t, err)
	var clients sync.WaitGroup
	for row := range s.header.RowRoots {
		clients.Go(func() {
			proof, err := p.ProveShare(row, row, Axis(row%2))
			if err == nil {
				_, err = VerifyShare(s.root, row, row, proof)
			}
			if err != nil {
				t.Errorf("row %d: %v", row, err)
			}
		})
	}
	clients.Wait()
}

func TestShareProofHoldsForOnePlaceOnly(t *testing.T) {
	s := storeSquare(t, rowFillingTxs(t))
	proof, err := s.prover(t).ProveShare(5, 2, ByRow)
	must(t, err)
	for row := -1; row <= 8; row++ {
		for column := -1; column <= 8; column++ {
			if _, err := VerifyShare(s.root, row, column, proof); (err == nil) != (row == 5 && column == 2) {
				t.Errorf("(%d, %d): error %v", row, column, err)
			}
		}
	}
	// Each doubling of the width adds one node to both trees.
	if want := len(proof) + 7*(RootSize+32); MaxShareProofSize != want {
		t.Errorf("MaxShareProofSize = %d, want %d", MaxShareProofSize, want)
	}
}

// claim is a valid proof, and the check that it passes.
type claim struct {
	proof  []byte
	verify func(proof []byte) error
}

func claims(t failer) []claim {
	s := storeSquare(t, [][]byte{{}, noise(600, 1), blobTx(t, []byte("tx"), blobOf(2, 600), blobOf(4, 9))})
	var all []claim
	for _, axis := range []Axis{ByRow, ByColumn} {
		proof, err := s.prover(t).ProveShare(6, 1, axis)
		must(t, err)
		all = append(all, claim{proof, func(proof []byte) error {
			_, err := VerifyShare(s.root, 6, 1, proof)
			return err
		}})
	}
	for i, tx := range s.txs {
		all = append(all, claim{s.txProof(t, i), func(proof []byte) error { return VerifyTx(s.root, tx, proof) }})
	}
	for _, n := range []int{2, 3} {
		ns := namespaceNumber(n)
		all = append(all, claim{s.namespaceProof(t, ns), func(proof []byte) error {
			blobs, err := VerifyNamespace(s.root, ns, proof)
			if err == nil && !reflect.DeepEqual(blobs, s.blobsOf(ns)) {
				t.Fatalf("proved the wrong blobs of namespace %d", n)
			}
			return err
		}})
	}
	return all
}

func TestDamagedProofsAreRefused(t *testing.T) {
	for _, c := range claims(t) {
		must(t, c.verify(c.proof))
		expectBadProof(t, "a byte too many", c.verify(append(bytes.Clone(c.proof), 0)))
		for at := range c.proof {
			expectBadProof(t, "cut short", c.verify(c.proof[:at]))
			c.proof[at] ^= 1 << (at % 8)
			expectBadProof(t, "one bit changed", c.verify(c.proof))
			c.proof[at] ^= 1 << (at % 8)
		}
	}
}

func FuzzVerify(f *testing.F) {
	all := claims(f)
	for _, c := range all {
		f.Add(c.proof)
	}
	f.Fuzz(func(t *testing.T, proof []byte) {
		for _, c := range all {
			if err := c.verify(proof); err != nil {
				expectBadProof(t, "arbitrary bytes", err)
			}
		}
	})
}

// The proofs below are true in every hash, and wrong only in what they claim.

func TestOnlyWholeTransactionsAreProved(t *testing.T) {
	// The second share begins with bytes that read as a unit, as does the first's content.
	const hidden = "\x06hidden"
	outer := slices.Concat([]byte(hidden), noise(472-len(hidden), 1), []byte(hidden), noise(600, 2))
	s := storeSquare(t, [][]byte{outer, []byte("last"), blobTx(t, []byte("inner"), Blob{namespaceNumber(2), []byte(hidden), nil})})
	if !bytes.HasPrefix(s.rows[0].Data[ShareSize+compactHeaderSize:], []byte(hidden)) {
		t.Fatal("the bait is not at the start of a share")
	}
	var proved []string
	for first := range 6 {
		for count := 1; first+count <= 6; count++ {
			for earlier := range 4 {
				w := s.prover(t).newProof(txProof)
				w.number(earlier)
				must(t, w.span(first, count))
				alone := len(w.out)
				must(t, w.span(0, 1))
				for _, proof := range [][]byte{w.out[:alone], w.out} {
					var tx []byte
					if verify(s.root, txProof, proof, func(r *proofReader) (err error) { tx, err = r.tx(); return err }) == nil {
						proved = append(proved, string(tx))
					}
				}
			}
		}
	}
	want := []string{string(outer), "last"}
	if slices.Sort(proved); !slices.Equal(slices.Compact(proved), want) {
		t.Errorf("proved %.20q, want %.20q", slices.Compact(proved), want)
	}
}

func TestWrapperIsNotProvedWithAnotherBlob(t *testing.T) {
	s := storeSquare(t, [][]byte{blobTx(t, []byte("a"), blobOf(2, 5)), blobTx(t, []byte("b"), blobOf(4, 5))})
	w := s.prover(t).newProof(txProof)
	w.number(0)
	must(t, w.span(0, 1))
	must(t, w.span(2, 1))
	expectBadProof(t, "another's blob", VerifyTx(s.root, blobTx(t, []byte("a"), blobOf(4, 5)), w.out))
}

func TestIncompleteNamespaceIsRefused(t *testing.T) {
	s, ns := storeSquare(t, rowFillingTxs(t)), namespaceNumber(4)
	forge := func(first, end int, secondRow func(w *proofWriter, tree proofTree[Root])) error {
		w := s.prover(t).newProof(namespaceProof)
		w.number(first)
		w.number(end - first)
		for row := first; row < end; row++ {
			if row != 1 || secondRow == nil {
				must(t, w.namespaceRow(ns, row))
				continue
			}
			tree, err := w.rowTree(row)
			must(t, err)
			secondRow(w, tree)
		}
		if first < end {
			w.rootRange(first, end)
		} else {
			w.out = append(w.out, s.root[:]...)
		}
		_, err := VerifyNamespace(s.root, ns, w.out)
		return err
	}
	shares := func(from, to int) func(*proofWriter, proofTree[Root]) {
		return func(w *proofWriter, tree proofTree[Root]) {
			w.out = append(append(w.out, rowShares, byte(from), byte(to-from)), w.rows[1][from*ShareSize:to*ShareSize]...)
			if root := tree.root(); from == to {
				w.out = append(w.out, root[:]...)
			} else {
				w.axisRange(tree, from, to)
			}
		}
	}

	must(t, forge(0, 3, shares(0, 4)))
	for name, err := range map[string]error{
		"no rows":              forge(0, 0, nil),
		"first row left out":   forge(2, 3, nil),
		"last row left out":    forge(0, 2, nil),
		"only a row before":    forge(0, 1, nil),
		"only a row after":     forge(3, 4, nil),
		"first share left out": forge(0, 3, shares(1, 4)),
		"last share left out":  forge(0, 3, shares(0, 3)),
		"no shares":            forge(0, 3, shares(0, 0)),
		"only the root": forge(0, 3, func(w *proofWriter, tree proofTree[Root]) {
			w.out = append(append(w.out, rowOutside), tree[1][:]...)
		}),
		"a leaf of its own as absence": forge(0, 3, func(w *proofWriter, tree proofTree[Root]) {
			leaf := tree.leaf(0)
			w.out = append(append(w.out, rowAbsence, 0), leaf[:]...)
			w.axisRange(tree, 0, 1)
		}),
	} {
		expectBadProof(t, name, err)
	}
	for n := range 10 {
		blobs, err := VerifyNamespace(s.root, ns, s.namespaceProof(t, namespaceNumber(n)))
		if err == nil && len(blobs) != 6 {
			t.Errorf("the proof of namespace %d shows %d blobs of namespace 4", n, len(blobs))
		}
	}
}

func BenchmarkShareProof(b *testing.B) {
	s := storeSquare(b, txsFilling(128, 128, 1))
	p := s.prover(b)
	proof, err := p.ProveShare(200, 7, ByRow)
	must(b, err)
	b.Run("extend", func(b *testing.B) {
		for b.Loop() {
			must(b, s.prover(b).Extend())
		}
	})
	b.Run("prove", func(b *testing.B) {
		for b.Loop() {
			_, err := p.ProveShare(200, 7, ByRow)
			must(b, err)
		}
	})
	b.Run("verify", func(b *testing.B) {
		for b.Loop() {
			_, err := VerifyShare(s.root, 200, 7, proof)
			must(b, err)
		}
		b.ReportMetric(float64(len(proof)), "bytes")
	})
}

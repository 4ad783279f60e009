package rowset

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
	"slices"
	"testing"

	"github.com/celestiaorg/nmt"
	"github.com/cometbft/cometbft/crypto/merkle"
)

// outsider reads a proof as docs/blobs.md describes it, and has other projects'
// code check every part.
type outsider struct {
	t      *testing.T
	header *DAHeader
	rest   []byte
	width  int
}

func readOutside(t *testing.T, h *DAHeader, proof []byte) *outsider {
	return &outsider{t: t, header: h, rest: proof[2:], width: 1 << proof[1]}
}

func (o *outsider) number() int {
	v, n := binary.Uvarint(o.rest)
	o.rest = o.rest[n:]
	return int(v)
}

func (o *outsider) items(count, size int) [][]byte {
	items := slices.Collect(slices.Chunk(o.rest[:count*size], size))
	o.rest = o.rest[count*size:]
	return items
}

// nodes reads those beside a range in a tree of so many leaves.
func (o *outsider) nodes(leaves, from, to, size int) [][]byte {
	return o.items(bits.OnesCount(uint(from))+bits.OnesCount(uint(leaves-to)), size)
}

func (o *outsider) axisProof(from, to int) nmt.Proof {
	return nmt.NewInclusionProof(from, to, o.nodes(2*o.width, from, to, RootSize), true)
}

// rootRange compares the nodes with the roots of those parts of the DAHeader.
func (o *outsider) rootRange(from, to int) {
	var roots [][]byte
	for _, root := range slices.Concat(o.header.RowRoots, o.header.ColumnRoots) {
		roots = append(roots, root[:])
	}
	at := 0
	for _, node := range o.nodes(len(roots), from, to, sha256.Size) {
		if at == from {
			at = to
		}
		size := at & -at
		if at < from {
			size = 1 << (bits.Len(uint(from-at)) - 1)
		}
		if !bytes.Equal(node, merkle.HashFromByteSlices(roots[at:at+size])) {
			o.t.Fatalf("the node over roots %d to %d is wrong", at, at+size)
		}
		at += size
	}
}

func (o *outsider) span() {
	first, count := o.number(), o.number()
	shares := o.items(count, ShareSize)
	for at := first; len(shares) > 0; {
		row, column := at/o.width, at%o.width
		n := min(len(shares), o.width-column)
		if !o.axisProof(column, column+n).VerifyInclusion(sha256.New(), shares[0][:NamespaceSize], shares[:n], o.header.RowRoots[row][:]) {
			o.t.Fatalf("nmt refuses %d shares from %d", n, at)
		}
		shares, at = shares[n:], at+n
	}
	o.rootRange(first/o.width, (first+count-1)/o.width+1)
}

func TestLibraryAcceptsTheProofOfEveryShare(t *testing.T) {
	s := storeSquare(t, [][]byte{noise(900, 1), blobTx(t, nil, blobOf(2, 2000), blobOf(4, 1))})
	k := s.header.Width()
	q0, _ := dataOf(t, s.txs)
	q0 = append(q0, make([]byte, k*k*ShareSize-len(q0))...)
	writePadding(q0[len(s.rows)*k*ShareSize:], tailPaddingNamespace)
	extended := extendPlainly(t, q0, k)

	for cell := range 4 * k * k {
		row, column := cell/(2*k), cell%(2*k)
		for _, axis := range []Axis{ByRow, ByColumn} {
			proof, err := s.prover(t).ProveShare(row, column, axis)
			must(t, err)
			share, err := VerifyShare(s.root, row, column, proof)
			if err != nil || !bytes.Equal(share, extended[row][column]) {
				t.Fatalf("(%d, %d) on axis %d: wrong share, or error %v", row, column, axis, err)
			}

			root, rootIndex, position, namespace := s.header.RowRoots[row], row, column, []byte(parityNamespace)
			o := readOutside(t, s.header, proof)
			if o.number() == 1 {
				root, rootIndex, position = s.header.ColumnRoots[column], 2*k+column, row
			}
			if row < k && column < k {
				namespace = share[:NamespaceSize]
			}
			shares := o.items(1, ShareSize)
			if !o.axisProof(position, position+1).VerifyInclusion(sha256.New(), namespace, shares, root[:]) {
				t.Fatalf("nmt refuses (%d, %d) on axis %d", row, column, axis)
			}
			o.rootRange(rootIndex, rootIndex+1)
		}
	}
}

func TestLibraryAcceptsTheProofOfEveryTransaction(t *testing.T) {
	s := storeSquare(t, mixedTxs(t))
	for i, wantSpans := range []int{1, 2, 1, 3, 3} {
		o := readOutside(t, s.header, s.txProof(t, i))
		o.number()
		spans := 0
		for ; len(o.rest) > 0; spans++ {
			o.span()
		}
		if spans != wantSpans {
			t.Errorf("transaction %d has %d spans, want %d", i, spans, wantSpans)
		}
	}
}

func TestLibraryAcceptsTheProofOfEveryNamespace(t *testing.T) {
	s := storeSquare(t, rowFillingTxs(t))
	ways := map[int]bool{}
	for n := range 10 {
		ns := namespaceNumber(n)
		o := readOutside(t, s.header, s.namespaceProof(t, ns))
		first, count := o.number(), o.number()
		for row, root := range s.header.RowRoots[:o.width] {
			proof, leaves := nmt.NewEmptyRangeProof(true), [][]byte(nil)
			if row >= first && row < first+count {
				way := o.number()
				ways[way] = true
				proof, leaves = o.namespaceRow(way, ns)
			}
			if !proof.VerifyNamespace(sha256.New(), ns[:], leaves, root[:]) {
				t.Fatalf("nmt refuses namespace %d in row %d", n, row)
			}
		}
		o.rootRange(first, first+count)
	}
	if len(ways) != 3 {
		t.Errorf("rows were shown in the ways %v, want all three", ways)
	}
}

func (o *outsider) namespaceRow(way int, ns Namespace) (proof nmt.Proof, leaves [][]byte) {
	switch way {
	case 0:
		o.items(1, RootSize)
		return nmt.NewEmptyRangeProof(true), nil
	case 1:
		from, count := o.number(), o.number()
		for _, share := range o.items(count, ShareSize) {
			leaves = append(leaves, slices.Concat(ns[:], share))
		}
		return o.axisProof(from, from+count), leaves
	}
	from := o.number()
	leaf := o.items(1, RootSize)[0]
	return nmt.NewAbsenceProof(from, from+1, o.nodes(2*o.width, from, from+1, RootSize), leaf, true), nil
}

package rowset

import (
	"bytes"
	"crypto/sha256"
	"slices"
	"testing"

	"github.com/celestiaorg/nmt"
)

// grid is a whole extended square, share by share, built the slow, plain way.
type grid [][][]byte

// extendPlainly extends Q0, given as k×k shares end to end, one line at a time.
func extendPlainly(t failer, q0 []byte, k int) grid {
	t.Helper()
	g := make(grid, 2*k)
	for r := range g {
		g[r] = sharesOf(make([]byte, 2*k*ShareSize))
	}
	for i, share := range sharesOf(q0) {
		copy(g[i/k][i%k], share)
	}
	code := plainCode(t, k)
	for c := range k {
		must(t, code.Encode(g.column(c)))
	}
	for _, row := range g {
		must(t, code.Encode(row))
	}
	return g
}

func (g grid) column(c int) (shares [][]byte) {
	for _, row := range g {
		shares = append(shares, row[c])
	}
	return shares
}

func (g grid) leftHalves() (rows [][]byte) {
	for _, row := range g {
		rows = append(rows, slices.Concat(row[:len(g)/2]...))
	}
	return rows
}

// header commits to the grid as it is, with the given way of computing a root.
func (g grid) header(root func(index int, shares [][]byte) Root) *DAHeader {
	h := new(DAHeader)
	for i := range g {
		h.RowRoots = append(h.RowRoots, root(i, g[i]))
		h.ColumnRoots = append(h.ColumnRoots, root(i, g.column(i)))
	}
	return h
}

func libraryRoot(t failer, index int, shares [][]byte) Root {
	t.Helper()
	tree := nmt.New(sha256.New(), nmt.NamespaceIDSize(NamespaceSize), nmt.IgnoreMaxNamespace(true))
	for i, share := range shares {
		namespace := bytes.Repeat([]byte{0xff}, NamespaceSize)
		if k := len(shares) / 2; index < k && i < k {
			namespace = share[:NamespaceSize]
		}
		must(t, tree.Push(slices.Concat(namespace, share)))
	}
	root, err := tree.Root()
	must(t, err)
	return Root(root)
}

// ownRoot, unlike the library, also hashes shares that are out of order.
func ownRoot(index int, shares [][]byte) Root {
	k := len(shares) / 2
	tree := newTree(k)
	return tree.hashRow(make([]digest, 2*k), slices.Concat(shares[:k]...), slices.Concat(shares[k:]...), index < k)
}

func TestEncodingMatchesTheLibraries(t *testing.T) {
	codec := NewCodec()
	for k := 1; k <= 64; k *= 2 {
		set := encode(t, codec, txsFilling(k, k/2+1, 1))
		g := extendPlainly(t, slices.Concat(set.rows[:k]...), k)
		want := g.header(func(i int, shares [][]byte) Root { return libraryRoot(t, i, shares) })
		if !bytes.Equal(set.Header().Bytes(), want.Bytes()) {
			t.Errorf("width %d: the roots differ", k)
		}
		if !slices.EqualFunc(set.rows, g.leftHalves(), bytes.Equal) {
			t.Errorf("width %d: the rows differ", k)
		}
	}
}

func TestTreeMatchesTheLibraryOnManyNamespaces(t *testing.T) {
	const k = 8
	for parityShares := range k + 1 {
		shares := sharesOf(stream("shares", 2*k*ShareSize))
		for _, share := range shares[:parityShares] {
			copy(share, parityNamespace)
		}
		slices.SortFunc(shares[:k], bytes.Compare)
		if ownRoot(0, shares) != libraryRoot(t, 0, shares) {
			t.Errorf("wrong root with %d original shares in the parity namespace", parityShares)
		}
	}
}

func TestPaddingRowIsItsOwnExtension(t *testing.T) {
	codec := NewCodec()
	for k := 1; k <= MaxWidth; k *= 2 {
		padding := codec.coder(k).padding
		shares := sharesOf(slices.Concat(padding.data, make([]byte, k*ShareSize)))
		must(t, plainCode(t, k).Encode(shares))
		if want := libraryRoot(t, 0, shares); padding.root != want || paddingRoot(k) != want {
			t.Errorf("width %d: wrong padding root", k)
		}
	}
}

// Subtrees of padding are hashed once a level, wherever the padding begins.
func TestRootsMatchTheLibraryForAnyAmountOfPadding(t *testing.T) {
	codec := NewCodec()
	for _, k := range []int{1, 2, 4, 8, 16} {
		shares := sharesOf(stream("shares", k*k*ShareSize))
		slices.SortFunc(shares, bytes.Compare)
		for m := range k + 1 {
			sq, got := codec.coder(k).newSquare(m), newDAHeader(k)
			copy(sq.allocate(sq.rows[:m]), slices.Concat(shares...))
			must(t, sq.extend(got, nil))

			g := extendPlainly(t, slices.Concat(sq.rows[:k]...), k)
			want := g.header(func(i int, shares [][]byte) Root { return libraryRoot(t, i, shares) })
			if !bytes.Equal(got.Bytes(), want.Bytes()) {
				t.Errorf("%d data rows of width %d: the roots differ", m, k)
			}
		}
	}
}

func TestOnlyTheWholeParityNamespaceIsIgnored(t *testing.T) {
	for i := range NamespaceSize {
		shares := sharesOf(stream("shares", 4*ShareSize))
		clear(shares[0][:NamespaceSize])
		copy(shares[1], parityNamespace)
		shares[1][i]--
		if ownRoot(0, shares) != libraryRoot(t, 0, shares) {
			t.Errorf("wrong root for a namespace that differs from parity in byte %d", i)
		}
	}
}

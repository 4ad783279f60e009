package sim

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"github.com/klauspost/reedsolomon"

	"github.com/rowcast/rowcast/rowset"
)

// misorderedNamespaces is a correctly extended square whose shares are in reverse,
// so its padding comes before its transactions.
func misorderedNamespaces(a role, f *forgery) (flaw string) {
	const k = 2
	_, good := a.encode(a.w.randomBytes(1200))
	var cells [2 * k][2 * k][]byte
	for i := range 4 * k * k {
		cells[i/(2*k)][i%(2*k)] = make([]byte, rowset.ShareSize)
	}
	for i := range k * k {
		copy(cells[k-1-i/k][k-1-i%k], good[i/k][i%k*rowset.ShareSize:])
	}
	column := func(c int) [][]byte { return [][]byte{cells[0][c], cells[1][c], cells[2][c], cells[3][c]} }

	code, err := reedsolomon.New(k, k, reedsolomon.WithLeopardGF(true), reedsolomon.WithInversionCache(false))
	a.w.check(err)
	for c := range k {
		a.w.check(code.Encode(column(c)))
	}
	dah, rows := &rowset.DAHeader{}, map[int][]byte{}
	for r := range 2 * k {
		a.w.check(code.Encode(cells[r][:]))
		rows[r] = slices.Concat(cells[r][:k]...)
		dah.RowRoots = append(dah.RowRoots, uncheckedRoot(cells[r][:], r < k))
	}
	for c := range 2 * k {
		dah.ColumnRoots = append(dah.ColumnRoots, uncheckedRoot(column(c), c < k))
	}
	f.setSquare(dah, rows)
	return "its namespaces out of order"
}

// uncheckedRoot is a namespaced Merkle root that does not mind the order.
func uncheckedRoot(shares [][]byte, startsInOriginal bool) rowset.Root {
	const size = rowset.NamespaceSize
	parity := bytes.Repeat([]byte{0xff}, size)
	var level [][]byte
	for i, share := range shares {
		namespace := parity
		if startsInOriginal && i < len(shares)/2 {
			namespace = share[:size]
		}
		sum := sha256.Sum256(slices.Concat([]byte{0}, namespace, share))
		level = append(level, slices.Concat(namespace, namespace, sum[:]))
	}
	for ; len(level) > 1; level = level[2:] {
		left, right := level[0], level[1]
		last := right
		if bytes.Equal(right[:size], parity) {
			last = left
		}
		sum := sha256.Sum256(slices.Concat([]byte{1}, left, right))
		level = append(level, slices.Concat(left[:size], last[size:2*size], sum[:]))
	}
	return rowset.Root(level[0])
}

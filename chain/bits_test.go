package chain_test

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/rowcast/rowcast/chain"
)

func bitsOf(model []bool) chain.Bits {
	b := chain.NewBits(len(model))
	for i := -9; i < len(model)+9; i++ {
		if i < 0 || i >= len(model) || model[i] { // out of range, it must do nothing
			b.Set(i)
		}
	}
	return b
}

func TestBitsBehaveLikeASliceOfBools(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		x, y := rapid.SliceOfN(rapid.Bool(), 0, 40).Draw(t, "x"), rapid.SliceOfN(rapid.Bool(), 0, 40).Draw(t, "y")
		a, b := bitsOf(x), bitsOf(y)
		or, minus := slices.Clone(x), slices.Clone(x)
		var set []int
		for i := range x {
			inY := i < len(y) && y[i]
			or[i], minus[i] = x[i] || inY, x[i] && !inY
			if x[i] {
				set = append(set, i)
			}
		}
		if !a.Or(b).Equal(bitsOf(or)) || !a.Minus(b).Equal(bitsOf(minus)) || a.Equal(b) != slices.Equal(x, y) {
			t.Fatalf("%v and %v: or %v, minus %v, equal %v", a, b, a.Or(b), a.Minus(b), a.Equal(b))
		}
		a.Clone().Set(0)
		if got := slices.Collect(a.All()); !slices.Equal(got, set) || a.Count() != len(set) || a.Len() != len(x) {
			t.Fatalf("%v has bits %v, want %v", a, got, set)
		}
		for i := -1; i <= len(x); i++ {
			if a.Has(i) != slices.Contains(set, i) {
				t.Fatalf("%v is wrong about bit %d", a, i)
			}
		}
		if got, err := chain.BitsFromBytes(a.Len(), a.Bytes()); err != nil || !got.Equal(a) {
			t.Fatalf("%v came back as %v, %v", a, got, err)
		}
	})
}

func TestBitArrayLengthMustMatchItsBytes(t *testing.T) {
	for _, test := range []struct {
		n     int
		bytes []byte
	}{
		{-1, nil}, {0, []byte{0}}, {1, nil}, {8, []byte{0, 0}}, {9, []byte{0}}, {math.MaxInt, nil}, {3, []byte{8}}, {9, []byte{0, 2}},
	} {
		wantError(t, errorOf(chain.BitsFromBytes(test.n, test.bytes)), "bit array of length")
	}
}

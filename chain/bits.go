package chain

import (
	"bytes"
	"fmt"
	"iter"
	"math/bits"
)

// Bits is a bit array of fixed length. The zero value has length 0. Like a
// slice, a copy of a Bits shares its storage; Clone makes one that does not.
type Bits struct {
	n     int
	bytes []byte // bit i is 1<<(i%8) of byte i/8; bits from n on are zero
}

// NewBits returns n clear bits.
func NewBits(n int) Bits {
	if n <= 0 {
		return Bits{}
	}
	return Bits{n: n, bytes: make([]byte, bytesFor(n))}
}

func bytesFor(n int) int { return int((uint(n) + 7) / 8) }

// BitsFromBytes is the inverse of [Bits.Bytes]. It refuses bytes that are too
// many or too few for n bits, or that have a bit set beyond them.
func BitsFromBytes(n int, b []byte) (Bits, error) {
	if n < 0 || len(b) != bytesFor(n) {
		return Bits{}, fmt.Errorf("bit array of length %d has %d bytes", n, len(b))
	}
	if n%8 != 0 && b[len(b)-1]>>(n%8) != 0 {
		return Bits{}, fmt.Errorf("bit array of length %d has a bit set beyond its end", n)
	}
	out := NewBits(n)
	copy(out.bytes, b)
	return out, nil
}

// Bytes returns a copy of the bits, eight to a byte, lowest first.
func (b Bits) Bytes() []byte { return bytes.Clone(b.bytes) }

// Len returns the number of bits, set or not.
func (b Bits) Len() int { return b.n }

func (b Bits) inRange(i int) bool { return uint(i) < uint(b.n) }

// Has reports whether bit i exists and is set.
func (b Bits) Has(i int) bool { return b.inRange(i) && b.bytes[i/8]&(1<<(i%8)) != 0 }

// Set sets bit i, if it exists.
func (b Bits) Set(i int) {
	if b.inRange(i) {
		b.bytes[i/8] |= 1 << (i % 8)
	}
}

// Count returns the number of set bits.
func (b Bits) Count() int {
	count := 0
	for _, x := range b.bytes {
		count += bits.OnesCount8(x)
	}
	return count
}

// Clone returns a copy with its own storage.
func (b Bits) Clone() Bits { return Bits{n: b.n, bytes: b.Bytes()} }

// Equal reports whether b and o have the same length and bits.
func (b Bits) Equal(o Bits) bool { return b.n == o.n && bytes.Equal(b.bytes, o.bytes) }

// Or returns a new array of b's length with the bits set in b or in o.
func (b Bits) Or(o Bits) Bits {
	out := b.Clone()
	for i := range min(len(out.bytes), len(o.bytes)) {
		out.bytes[i] |= o.bytes[i]
	}
	if used := out.n % 8; used != 0 {
		out.bytes[len(out.bytes)-1] &= 1<<used - 1
	}
	return out
}

// Minus returns a new array of b's length with the bits set in b and not in o.
func (b Bits) Minus(o Bits) Bits {
	out := b.Clone()
	for i := range min(len(out.bytes), len(o.bytes)) {
		out.bytes[i] &^= o.bytes[i]
	}
	return out
}

// All yields the index of each set bit, in rising order.
func (b Bits) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, x := range b.bytes {
			for ; x != 0; x &= x - 1 {
				if !yield(8*i + bits.TrailingZeros8(x)) {
					return
				}
			}
		}
	}
}

// String shows each set bit as x and each clear one as _.
func (b Bits) String() string {
	s := bytes.Repeat([]byte{'_'}, b.n)
	for i := range b.All() {
		s[i] = 'x'
	}
	return string(s)
}

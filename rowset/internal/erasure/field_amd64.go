//go:build !purego && !noasm

package erasure

// field is GF(2^8) or GF(2^16), with elements written in the code's Cantor
// basis. In that basis the point at which shard i is evaluated is i itself.
type field struct {
	log, exp []uint16 // log[0] is 0
	units    []matrix // for multiplying by each element of the basis
}

func newNarrowField() field {
	return newField(0x11d, []uint16{0x01, 0xd6, 0x98, 0x92, 0x56, 0xc8, 0x58, 0xe6})
}

func newWideField() field {
	return newField(0x1002d, []uint16{
		0x0001, 0xacca, 0x3c0e, 0x163e, 0xc582, 0xed2e, 0x914c, 0x4012,
		0x6c98, 0x10d8, 0x6a72, 0xb900, 0xfdb8, 0xfb34, 0xff38, 0x991e,
	})
}

// newField takes a primitive polynomial, and the basis as remainders by it.
func newField(polynomial int, basis []uint16) field {
	size := 1 << len(basis)
	remainder, element := make([]uint16, 1, size), make([]uint16, size)
	for _, b := range basis {
		for _, r := range remainder {
			element[r^b] = uint16(len(remainder))
			remainder = append(remainder, r^b)
		}
	}

	f := field{log: make([]uint16, size), exp: make([]uint16, size-1)}
	power := 1
	for i := range f.exp {
		f.exp[i], f.log[element[power]] = element[power], uint16(i)
		if power *= 2; power >= size {
			power ^= polynomial
		}
	}
	for i := range basis {
		f.units = append(f.units, newMatrix(len(basis), func(j int) uint16 {
			return f.power(int(f.log[1<<i]) + int(f.log[1<<j]))
		}))
	}
	return f
}

// power returns the element of a logarithm, which may be negative.
func (f field) power(log int) uint16 {
	order := len(f.exp)
	return f.exp[(log%order+order)%order]
}

// matrix is a multiplication by a constant, as the operands of VGF2P8AFFINEQB.
//
// In the wide field, 64 bytes are the low bytes of 32 elements and then their
// high bytes. So a product is the sum of two: one with the halves where they
// are, and one with the halves exchanged.
type matrix struct{ straight, crossed [8]uint64 }

// newMatrix returns the linear map that takes bit j to image(j).
func newMatrix(bits int, image func(j int) uint16) (m matrix) {
	// The instruction finds the sources of bit i of its result in byte 7-i.
	block := func(to, from int) (rows uint64) {
		for j := range 8 {
			column := image(8*from+j) >> (8 * to)
			for i := range 8 {
				rows |= uint64(column>>i&1) << (8*(7-i) + j)
			}
		}
		return rows
	}
	for i := range m.straight {
		if half := i / 4; bits == 8 {
			m.straight[i] = block(0, 0)
		} else {
			m.straight[i], m.crossed[i] = block(half, half), block(half, 1-half)
		}
	}
	return m
}

// multiplier returns the matrix for multiplying by x.
func (f field) multiplier(x uint16) (m matrix) {
	for bit := range f.units {
		if unit := &f.units[bit]; x>>bit&1 == 1 {
			for i := range m.straight {
				m.straight[i] ^= unit.straight[i]
				m.crossed[i] ^= unit.crossed[i]
			}
		}
	}
	return m
}

package main

import "fmt"

const (
	maxLayers       = 4
	sliceHeaderSize = 24

	// A matrix is in two registers. The narrow field needs only the first.
	straight = "Z16"
	crossed  = "Z17"

	offset = "AX" // within each shard
	end    = "BX"
	shard  = "CX"
)

// gfni writes the erasure code's kernels for the field of so many bits.
type gfni struct {
	*assembly
	bits int
}

func writeErasure(a *assembly) {
	for _, bits := range []int{8, 16} {
		k := gfni{a, bits}
		for layers := 1; layers <= maxLayers; layers++ {
			k.butterflies("forward", layers)
			k.butterflies("inverse", layers)
		}
		k.scale()
	}
	writeAddDerivative(a)
}

// forEachOffset wraps body in a loop over the shards' size, and ends the function.
func (a *assembly) forEachOffset(step int, body func()) {
	a.op("XORQ", offset, offset)
	a.label("loop")
	body()
	a.op("ADDQ", immediate(step), offset)
	a.op("CMPQ", offset, end)
	a.op("JB", "loop")
	a.op("VZEROUPPER")
	a.op("RET")
}

func inShard(base string) string { return fmt.Sprintf("(%s)(%s*1)", base, offset) }

func (k gfni) loadMatrix(base string, index int) {
	k.op("VMOVDQU64", fmt.Sprintf("(%d*matrix__size+matrix_straight)(%s)", index, base), straight)
	if k.bits == 16 {
		k.op("VMOVDQU64", fmt.Sprintf("(%d*matrix__size+matrix_crossed)(%s)", index, base), crossed)
	}
}

// addProduct adds the product of y and the loaded matrix to x.
func (k gfni) addProduct(x, y string) {
	const product, swapped = "Z18", "Z19"
	k.op("VGF2P8AFFINEQB", "$0", straight, y, product)
	if k.bits == 8 {
		k.op("VPXORQ", product, x, x)
		return
	}
	k.op("VSHUFI64X2", "$0x4e", y, y, swapped)
	k.op("VGF2P8AFFINEQB", "$0", crossed, swapped, swapped)
	k.op("VPTERNLOGD", xor3, swapped, product, x)
}

// butterflies takes 64 bytes of each of 2^layers shards through that many layers
// of a transform while they are in registers.
func (k gfni) butterflies(direction string, layers int) {
	const dst, src, distance, header = "DI", "SI", "DX", "R12"
	twiddles := registers("R", 8, layers) // of each layer, from the top
	values := registers("Z", 0, 1<<layers)

	k.function(fmt.Sprintf("%s%dx%d", direction, k.bits, len(values)), 0, 48)
	k.op("MOVQ", "dst+0(FP)", dst)
	k.op("MOVQ", "src+8(FP)", src)
	k.op("MOVQ", "distance+16(FP)", distance)
	k.op("IMULQ", immediate(sliceHeaderSize), distance)
	k.op("MOVQ", "block+32(FP)", offset)
	k.op("IMULQ", "$matrix__size", offset)
	k.op("MOVQ", "twiddles+24(FP)", end)
	for depth, t := range twiddles {
		k.op("LEAQ", fmt.Sprintf("(%s)(%s*%d)", end, offset, 1<<depth), t)
	}
	k.op("MOVQ", "size+40(FP)", end)

	forEachShard := func(first string, move func(value string)) {
		k.op("MOVQ", first, header)
		for _, value := range values {
			k.op("MOVQ", at(0, header), shard)
			k.op("ADDQ", distance, header)
			move(value)
		}
	}
	var split func(values []string, depth, index int)
	split = func(values []string, depth, index int) {
		if len(values) == 1 {
			return
		}
		xs, ys := values[:len(values)/2], values[len(values)/2:]
		if direction == "forward" {
			k.loadMatrix(twiddles[depth], index)
			for i := range xs {
				k.addProduct(xs[i], ys[i])
				k.op("VPXORQ", xs[i], ys[i], ys[i])
			}
		}
		split(xs, depth+1, 2*index)
		split(ys, depth+1, 2*index+1)
		if direction == "inverse" {
			k.loadMatrix(twiddles[depth], index)
			for i := range xs {
				k.op("VPXORQ", xs[i], ys[i], ys[i])
				k.addProduct(xs[i], ys[i])
			}
		}
	}
	k.forEachOffset(64, func() {
		forEachShard(src, func(value string) { k.op("VMOVDQU64", inShard(shard), value) })
		split(values, 0, 0)
		forEachShard(dst, func(value string) { k.op("VMOVDQU64", value, inShard(shard)) })
	})
}

func (k gfni) scale() {
	const dst, src, factor = "DI", "SI", "DX"
	k.function(fmt.Sprintf("scale%d", k.bits), 0, 56)
	k.op("MOVQ", "dst_base+0(FP)", dst)
	k.op("MOVQ", "dst_len+8(FP)", end)
	k.op("MOVQ", "src_base+24(FP)", src)
	k.op("MOVQ", "factor+48(FP)", factor)
	k.loadMatrix(factor, 0)
	k.forEachOffset(64, func() {
		k.op("VMOVDQU64", inShard(src), "Z1")
		k.op("VPXORQ", "Z0", "Z0", "Z0")
		k.addProduct("Z0", "Z1")
		k.op("VMOVDQU64", "Z0", inShard(dst))
	})
}

func writeAddDerivative(a *assembly) {
	const dst, terms, index, clearBits, bitsLeft, bit = "DI", "SI", "DX", "R8", "R9", "R10"
	sums := registers("Z", 0, 8)
	a.function("addDerivative", 0, 56)
	a.op("MOVQ", "dst_base+0(FP)", dst)
	a.op("MOVQ", "dst_len+8(FP)", end)
	a.op("MOVQ", "terms_base+24(FP)", terms)
	a.op("MOVQ", "index+48(FP)", index)
	a.op("MOVQ", "terms_len+32(FP)", clearBits)
	a.op("DECQ", clearBits)
	a.op("XORQ", index, clearBits)
	a.forEachOffset(64*len(sums), func() {
		for i, sum := range sums {
			a.op("VMOVDQU64", fmt.Sprint(64*i, inShard(dst)), sum)
		}
		a.op("MOVQ", clearBits, bitsLeft)
		a.label("term")
		a.op("MOVQ", bitsLeft, bit)
		a.op("NEGQ", bit)
		a.op("ANDQ", bitsLeft, bit)
		a.op("JZ", "store")
		a.op("XORQ", bit, bitsLeft)
		a.op("ORQ", index, bit)
		a.op("IMULQ", immediate(sliceHeaderSize), bit)
		a.op("MOVQ", fmt.Sprintf("(%s)(%s*1)", terms, bit), shard)
		for i, sum := range sums {
			a.op("VPXORQ", fmt.Sprint(64*i, inShard(shard)), sum, sum)
		}
		a.op("JMP", "term")
		a.label("store")
		for i, sum := range sums {
			a.op("VMOVDQU64", sum, fmt.Sprint(64*i, inShard(dst)))
		}
	})
}

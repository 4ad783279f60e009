package main

import (
	"math"
	"math/big"
)

func writeLanes(a *assembly) {
	iv := rootsOfPrimes(8, math.Sqrt)
	a.table("initial", iv)
	a.table("initialPacked", []uint32{iv[5], iv[4], iv[1], iv[0], iv[7], iv[6], iv[3], iv[2]})
	a.table("roundConstants", rootsOfPrimes(64, math.Cbrt))
	a.table("swapBytes", []uint32{0x00010203, 0x04050607, 0x08090a0b, 0x0c0d0e0f})
	a.table("reverseBytes", []uint32{0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203})
	writeAVX512(a)
	writeSHANI(a)
}

// rootsOfPrimes returns the first 32 bits of the fractions of the roots of the
// first n primes, which is how FIPS 180-4 defines SHA-256's constants.
func rootsOfPrimes(n int, root func(float64) float64) (words []uint32) {
	for p := int64(2); len(words) < n; p++ {
		if big.NewInt(p).ProbablyPrime(0) {
			_, fraction := math.Modf(root(float64(p)))
			words = append(words, uint32(fraction*(1<<32)))
		}
	}
	return words
}

// The general registers that both SHA-256 kernels use.
const (
	span       = "SI"
	spansLeft  = "DI"
	blocksLeft = "CX"
	stride     = "DX"
	block      = "R8" // of the first lane
	output     = "AX" // once the last block is done
)

// forEachBlock wraps body in the loops over the spans and their blocks.
func (a *assembly) forEachBlock(body func()) {
	a.op("MOVQ", "spans_base+8(FP)", span)
	a.op("MOVQ", "spans_len+16(FP)", spansLeft)
	a.label("span")
	a.op("MOVQ", "Span_Stride("+span+")", stride)
	a.op("MOVQ", "Span_Blocks("+span+")", blocksLeft)
	a.op("MOVQ", "first+32(FP)", block)
	a.op("IMULQ", stride, block)
	a.op("ADDQ", "Span_Data("+span+")", block)
	a.label("block")
	body()
	a.comment("Next block, or next span.")
	a.op("ADDQ", "$64", block)
	a.op("DECQ", blocksLeft)
	a.op("JNZ", "block")
	a.op("ADDQ", "$Span__size", span)
	a.op("DECQ", spansLeft)
	a.op("JNZ", "span")
	a.comment("Store the digests.")
	a.op("MOVQ", "digests+0(FP)", output)
}

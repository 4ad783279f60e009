//go:build !purego && !noasm

package erasure

import "github.com/klauspost/cpuid/v2"

func hasKernels() bool { return cpuid.CPU.Supports(cpuid.AVX512F, cpuid.AVX512BW, cpuid.GFNI) }

// maxLayers is how many layers of a transform fit the registers.
const maxLayers = 4

// kernels is the assembly for one field. Sizes are positive multiples of
// ShardUnit, and nothing is checked.
type kernels struct {
	forward, inverse [maxLayers]butterflies // for one layer, two, and so on

	// scale sets dst to src times a factor.
	scale func(dst, src []byte, factor *matrix)
}

// A butterflies kernel of n layers reads 2^n shards, at a distance from each
// other in the list that src points into, and writes them likewise from dst on.
// The top layer multiplies by twiddles[block], the next by the two twiddles from
// 2×block on, and so forth.
type butterflies func(dst, src *[]byte, distance int, twiddles *matrix, block, size int)

func narrowKernels() kernels {
	return kernels{
		forward: [...]butterflies{forward8x2, forward8x4, forward8x8, forward8x16},
		inverse: [...]butterflies{inverse8x2, inverse8x4, inverse8x8, inverse8x16},
		scale:   scale8,
	}
}

func wideKernels() kernels {
	return kernels{
		forward: [...]butterflies{forward16x2, forward16x4, forward16x8, forward16x16},
		inverse: [...]butterflies{inverse16x2, inverse16x4, inverse16x8, inverse16x16},
		scale:   scale16,
	}
}

func forward8x2(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func forward8x4(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func forward8x8(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func forward8x16(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func inverse8x2(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func inverse8x4(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func inverse8x8(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func inverse8x16(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func scale8(dst, src []byte, factor *matrix)

func forward16x2(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func forward16x4(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func forward16x8(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func forward16x16(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func inverse16x2(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func inverse16x4(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func inverse16x8(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func inverse16x16(dst, src *[]byte, distance int, twiddles *matrix, block, size int)
func scale16(dst, src []byte, factor *matrix)

// addDerivative adds one coefficient of a polynomial's derivative to dst: the sum
// of the terms whose index is this one with one more bit set.
func addDerivative(dst []byte, terms [][]byte, index int)

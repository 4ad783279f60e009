//go:build !purego && !noasm

package erasure

import (
	"math/bits"
	"sync"
)

// maxNarrowWidth is the greatest width whose 2k points fit in GF(2^8).
const maxNarrowWidth = 128

// vectorEngine codes with the additive FFT of Lin, Chung and Han. A codeword is
// the values of a polynomial of degree below k: parity shard i at the point i,
// and data shard i at k+i.
type vectorEngine struct {
	kernels
	field    field
	width    int
	passes   []pass   // from the lowest layers up
	twiddles []matrix // in any layer, block i multiplies by the element 2i
	scratch  sync.Pool
}

// pass is the layers of a transform that one kernel does together.
type pass struct{ first, layers int }

// newVectorEngine returns nil if the processor cannot run it, and for width 1,
// which has no transform.
func newVectorEngine(width int) engine {
	if width == 1 || !hasKernels() {
		return nil
	}
	e := &vectorEngine{width: width, twiddles: make([]matrix, width)}
	if width <= maxNarrowWidth {
		e.kernels, e.field = narrowKernels(), newNarrowField()
	} else {
		e.kernels, e.field = wideKernels(), newWideField()
	}
	for i := range e.twiddles {
		e.twiddles[i] = e.field.multiplier(uint16(2 * i))
	}
	layers := bits.TrailingZeros(uint(width))
	for first, left := 0, (layers+maxLayers-1)/maxLayers; left > 0; left-- {
		p := pass{first, (layers - first + left - 1) / left}
		e.passes, first = append(e.passes, p), first+p.layers
	}
	e.scratch.New = func() any { return &scratch{shards: make([][]byte, 2*width)} }
	return e
}

// interpolate turns the values at the k points from origin on into coefficients.
func (e *vectorEngine) interpolate(coefficients, values [][]byte, origin int) {
	for _, p := range e.passes {
		e.run(e.inverse[p.layers-1], p, coefficients, values, origin)
		values = coefficients
	}
}

// evaluate turns coefficients into the values at the k points from origin on.
func (e *vectorEngine) evaluate(shards [][]byte, origin int) {
	for i := len(e.passes) - 1; i >= 0; i-- {
		p := e.passes[i]
		e.run(e.forward[p.layers-1], p, shards, shards, origin)
	}
}

func (e *vectorEngine) run(kernel butterflies, p pass, dst, src [][]byte, origin int) {
	distance, top := 1<<p.first, p.first+p.layers
	for start := 0; start < e.width; start += 1 << top {
		for i := start; i < start+distance; i++ {
			kernel(&dst[i], &src[i], distance, &e.twiddles[0], (origin+start)>>top, len(dst[i]))
		}
	}
}

func (e *vectorEngine) encode(shards [][]byte) error {
	data, parity := shards[:e.width], shards[e.width:]
	e.interpolate(parity, data, e.width)
	e.evaluate(parity, 0)
	return nil
}

// decoder multiplies the codeword f by the locator l, the polynomial whose roots
// are the lost points. The product is known everywhere, and at a lost point its
// derivative is f×l'.
//
// Let p and d interpolate the product on the parity points and the data points.
// Then it is p + s×(p+d), where s is 0 on the first and 1 on the second, and s'
// is 1. At a lost data point d is 0, which leaves p + d' as the derivative.
func (e *vectorEngine) decoder(lost []bool) func(shards [][]byte) error {
	k, factors := e.width, e.factors(lost)
	return func(shards [][]byte) error {
		s := e.scratch.Get().(*scratch)
		defer e.scratch.Put(s)
		work := s.resize(len(shards[0]))
		for i := range work {
			if lost[i] {
				clear(work[i])
			} else {
				e.scale(work[i], shards[i], &factors[i])
			}
		}
		d, p := work[:k], work[k:]
		e.interpolate(d, d, k)
		e.interpolate(p, p, 0)
		for i := range p {
			addDerivative(p[i], d, i)
		}
		e.evaluate(p, k)
		for i := range p {
			if lost[i] {
				e.scale(shards[i], p[i], &factors[i])
			}
		}
		return nil
	}
}

// factors returns the locator's value for each shard that is held, and the
// inverse of its derivative for each that is lost.
func (e *vectorEngine) factors(lost []bool) []matrix {
	roots := make([]int, 0, e.width)
	for i, isLost := range lost {
		if isLost {
			roots = append(roots, i)
		}
	}
	factors := make([]matrix, len(lost))
	for i, isLost := range lost {
		// Two shards' points differ by i^root. For the derivative, a root's own
		// factor drops out, since log[0] is 0.
		log := 0
		for _, root := range roots {
			log += int(e.field.log[i^root])
		}
		if isLost {
			log = -log
		}
		factors[i] = e.field.multiplier(e.field.power(log))
	}
	return factors
}

// scratch is the working shards of one decoding.
type scratch struct{ shards [][]byte }

func (s *scratch) resize(size int) [][]byte {
	if len(s.shards[0]) != size {
		// The gap keeps the shards of a butterfly out of each other's cache sets.
		stride := size + 64
		buf := make([]byte, len(s.shards)*stride)
		for i := range s.shards {
			s.shards[i] = buf[i*stride:][:size]
		}
	}
	return s.shards
}

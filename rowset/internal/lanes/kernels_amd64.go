//go:build !purego && !noasm

package lanes

import "github.com/klauspost/cpuid/v2"

// kernels says which kernels may run.
type kernels struct{ avx512, shaNI bool }

func available() kernels {
	cpu := &cpuid.CPU
	return kernels{
		avx512: cpu.Has(cpuid.AVX512F) && cpu.Has(cpuid.AVX512BW),
		shaNI:  cpu.Has(cpuid.SHA) && cpu.Has(cpuid.SSSE3),
	}
}

// sumLeading hashes as many of the first messages as fill the lanes of a kernel,
// and returns their number.
func (k kernels) sumLeading(digests []Digest, spans []Span) (done int) {
	for ; k.avx512 && len(digests)-done >= Count; done += Count {
		sumAVX512((*[Count]Digest)(digests[done:]), spans, done)
	}
	for ; k.shaNI && len(digests)-done >= 2; done += 2 {
		sumSHANI((*[2]Digest)(digests[done:]), spans, done)
	}
	return done
}

// The kernels hash the messages from first on. No span may be empty.

//go:noescape
func sumAVX512(digests *[Count]Digest, spans []Span, first int)

//go:noescape
func sumSHANI(digests *[2]Digest, spans []Span, first int)

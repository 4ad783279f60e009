//go:build !amd64 || purego || noasm

package lanes

type kernels struct{}

func available() kernels { return kernels{} }

func (kernels) sumLeading([]Digest, []Span) int { return 0 }

//go:build !amd64 || purego || noasm

package erasure

func newVectorEngine(int) engine { return nil }

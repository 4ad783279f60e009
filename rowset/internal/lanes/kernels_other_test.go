//go:build !amd64 || purego || noasm

package lanes

func implementations() map[string]kernels { return map[string]kernels{"portable": {}} }

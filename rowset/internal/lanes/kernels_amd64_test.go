//go:build !purego && !noasm

package lanes

// implementations returns every choice of kernels that this processor can run.
func implementations() map[string]kernels {
	all, has := map[string]kernels{"portable": {}}, available()
	if has.avx512 {
		all["avx512"] = kernels{avx512: true}
	}
	if has.shaNI {
		all["shani"] = kernels{shaNI: true}
	}
	if has.avx512 && has.shaNI {
		all["both"] = has
	}
	return all
}

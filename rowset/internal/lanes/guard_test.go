//go:build linux || darwin

package lanes

import (
	"os"
	"syscall"
	"testing"
)

// guarded returns whole pages between two that fault when touched.
func guarded(t *testing.T, size int) []byte {
	t.Helper()
	page := os.Getpagesize()
	size = (size + page - 1) / page * page
	all, err := syscall.Mmap(-1, 0, size+2*page, syscall.PROT_NONE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := syscall.Munmap(all); err != nil {
			t.Error(err)
		}
	})
	pages := all[page:][:size]
	if err := syscall.Mprotect(pages, syscall.PROT_READ|syscall.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	return pages
}

func TestNothingIsReadOutsideTheSpans(t *testing.T) {
	atPageStart := func(size int) []byte { return guarded(t, size)[:size] }
	atPageEnd := func(size int) []byte {
		pages := guarded(t, size)
		return pages[len(pages)-size:]
	}
	for _, size := range []int{0, 65, 181, 542} {
		for count := 1; count <= 2*Count+1; count++ {
			newBatch(count, size, atPageStart).check(t)
			newBatch(count, size, atPageEnd).check(t)
		}
	}
}

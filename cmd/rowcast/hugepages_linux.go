package main

import (
	"os"
	"runtime/debug"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

const maxHugeHeap = 1 << 30

// preferHugePages asks for transparent huge pages where the heap is about to
// grow. Blocks pass through fresh memory, and many kernels give them only on
// request, which Go never makes. The advice outlives the allocation that finds
// those addresses, and none of it is touched, so it takes no memory.
func preferHugePages() {
	var system unix.Sysinfo_t
	if strings.Contains(os.Getenv("GODEBUG"), "disablethp=1") || unix.Sysinfo(&system) != nil {
		return
	}
	size := min(uint64(system.Totalram)*uint64(system.Unit)/8, maxHugeHeap) //nolint:unconvert // its type depends on the architecture
	_ = unix.Madvise(untouched(int(size)), unix.MADV_HUGEPAGE)              // a kernel may lack them
	debug.FreeOSMemory()
}

// untouched allocates as only a strings.Builder can. make would clear every page
// if the first had been used before.
func untouched(size int) []byte {
	var b strings.Builder
	b.Grow(size)
	b.WriteByte(0)
	return unsafe.Slice(unsafe.StringData(b.String()), size)
}

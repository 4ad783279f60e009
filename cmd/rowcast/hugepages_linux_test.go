package main

import (
	"fmt"
	"os"
	"regexp"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

func TestStartAsksForHugePagesUnlessToldNotTo(t *testing.T) {
	if _, err := os.Stat("/sys/kernel/mm/transparent_hugepage"); err != nil {
		t.Skip("this kernel has no transparent huge pages")
	}
	h := newHistory(t, "noop")
	for setting, want := range map[string]bool{"": true, "disablethp=1": false} {
		n := h.join("node" + setting)
		n.Env = append(n.Env, "GODEBUG="+setting)
		n.Start()
		n.AwaitHeight(0)
		mappings, err := os.ReadFile(fmt.Sprintf("/proc/%d/smaps", n.PID()))
		must(t, err)
		// Go asks for them for some of its own tables, which are far smaller.
		if got := regexp.MustCompile(`\nSize: +\d{5,} kB(\n[^V].*)*\nVmFlags:.* hg`).Match(mappings); got != want {
			t.Errorf("with GODEBUG=%s, a large mapping prefers huge pages: %t", setting, got)
		}
	}
}

func TestAskingForHugePagesTouchesNoMemory(t *testing.T) {
	// Go clears the whole of an allocation that begins on pages which were used before.
	used := make([]byte, 128<<20)
	runtime.KeepAlive(used)
	runtime.GC()
	var before, after unix.Rusage
	must(t, unix.Getrusage(unix.RUSAGE_SELF, &before))
	preferHugePages()
	must(t, unix.Getrusage(unix.RUSAGE_SELF, &after))
	if grown := (after.Maxrss - before.Maxrss) >> 10; grown > 200 {
		t.Errorf("the peak grew by %d MiB", grown)
	}
}

package main

import (
	"fmt"
	"os"
	"regexp"
	"testing"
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

package main

import (
	"fmt"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

// A limit on the size of files has the kernel refuse writes as a full disk does, and needs no root.
func TestRefusedWriteEndsTheProcessWithAdviceAndItResumes(t *testing.T) {
	t.Parallel()
	n := proctest.Network(t, 1)[0]
	n.Start()
	n.AwaitHeight(1)
	must(t, unix.Prlimit(n.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 300 << 10, Max: 300 << 10}, nil))
	committed := 0
	for ; committed < 100; committed++ {
		if _, err := n.RPC.BroadcastTxCommit(t.Context(), fmt.Appendf(nil, "k%d=%50000d", committed, 1)); err != nil {
			break
		}
	}
	n.Fail(`file too large; raise the limit on the size of files .* resumes`)
	if committed == 0 {
		t.Fatal("nothing was committed before the limit")
	}
	proctest.Start(t, nil, "verify", "--home", n.Home).Succeed()

	n.Start()
	for i := range committed {
		awaitKey(n, fmt.Sprint("k", i))
	}
	n.AwaitHeight(n.AwaitHeight(0) + 2)
	n.Stop(syscall.SIGTERM)
}

package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"
)

// exitPatience is above the 25 s after which a node names its own stuck part. What
// is left is outside the node, such as a pipe for the output that nobody reads.
const exitPatience = 28 * time.Second

// untilSignal returns a context that ends when the process is asked to stop, and
// sees to it that the process then ends. Asking again kills it, but only after a
// moment: some supervisors send one signal to both the process and its group.
func untilSignal(parent context.Context) context.Context {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signals = append(signals, syscall.SIGHUP)
	}
	ctx, restore := signal.NotifyContext(parent, signals...)
	context.AfterFunc(ctx, func() {
		time.AfterFunc(time.Second, restore)
		time.AfterFunc(exitPatience, abandonProcess)
	})
	return ctx
}

// abandonProcess does no more harm than a kill, which every file is made to outlive.
func abandonProcess() {
	time.AfterFunc(time.Second, func() { os.Exit(1) }) // the message may block too
	fmt.Fprintf(os.Stderr, "rowcast: still running %v after the signal, as when nothing reads the output; the data is safe\n", exitPatience)
	os.Exit(1)
}

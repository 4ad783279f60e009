package main

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"runtime"

	"golang.org/x/sys/unix"
)

// dialIn reaches a node's RPC on the loopback of its own namespace, so that the
// load is neither shaped nor counted.
func dialIn(ctx context.Context, namespace, addr string) (conn net.Conn, err error) {
	handle, err := os.Open(filepath.Join("/var/run/netns", namespace))
	if err != nil {
		return nil, err
	}
	defer handle.Close()
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // never unlocked, so the thread ends with the goroutine
		if err = unix.Setns(int(handle.Fd()), unix.CLONE_NEWNET); err == nil {
			conn, err = new(net.Dialer).DialContext(ctx, "tcp", addr)
		}
	}()
	<-done
	return conn, err
}

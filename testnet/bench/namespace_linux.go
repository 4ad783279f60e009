package main

import (
	"os"
	"path/filepath"
	"runtime"

	"golang.org/x/sys/unix"
)

// within calls open in a network namespace, to which the sockets and devices that it opens then belong.
func within(namespace string, open func() error) error {
	handle, err := os.Open(filepath.Join("/var/run/netns", namespace))
	if err != nil {
		return err
	}
	defer handle.Close()
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // never unlocked, so the thread ends with the goroutine
		if err = unix.Setns(int(handle.Fd()), unix.CLONE_NEWNET); err == nil {
			err = open()
		}
	}()
	<-done
	return err
}

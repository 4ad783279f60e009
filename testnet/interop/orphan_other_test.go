//go:build !linux

package interop

import "syscall"

// endWithParent has nothing to ask of this system.
func endWithParent() *syscall.SysProcAttr { return nil }

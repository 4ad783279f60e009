//go:build !linux

package proctest

import "syscall"

// endWithParent has nothing to ask of this system.
func endWithParent() *syscall.SysProcAttr { return nil }

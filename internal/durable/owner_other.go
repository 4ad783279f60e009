//go:build !unix

package durable

// KeepOwner does nothing on a system without root.
func KeepOwner(_, _ string) error { return nil }

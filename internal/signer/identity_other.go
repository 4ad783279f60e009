//go:build !linux && !darwin

package signer

func identifyDescriptor(int) (identity, error) { return identity{}, nil }

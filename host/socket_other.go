//go:build !linux

package host

import "errors"

func setSocketOptions(int) {}

func readSocket(int) (reading, error) { return reading{}, errors.ErrUnsupported }

func setAlgorithm(int, string) (remedy string) { return "" }

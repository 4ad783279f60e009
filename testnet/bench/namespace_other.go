//go:build !linux

package main

import "errors"

var errNotLinux = errors.New("network namespaces need Linux")

func within(string, func() error) error { return errNotLinux }

func startSwitch([]string, link, uint64) (stop func() error, err error) { return nil, errNotLinux }

func runSwitch(string) error { return errNotLinux }

package main

import (
	"bytes"
	"os"
	"testing"
)

func TestCommittedAssemblyIsCurrent(t *testing.T) {
	for path, want := range generate() {
		if got, err := os.ReadFile(path); err != nil {
			t.Error(err)
		} else if !bytes.Equal(got, want) {
			t.Errorf("%s is not what the generator writes: run go generate", path)
		}
	}
}

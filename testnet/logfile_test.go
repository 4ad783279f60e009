package testnet

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

func TestLogKeepsOnlyItsLatestLines(t *testing.T) {
	path := filepath.Join(t.TempDir(), "node.log")
	for run := range 2 {
		log, err := openLogFile(path, 14)
		if err != nil {
			t.Fatal(err)
		}
		for line := range 3 {
			if _, err := fmt.Fprintf(log, "line %d\n", 3*run+line); err != nil {
				t.Fatal(err)
			}
		}
		if err := log.Close(); err != nil {
			t.Fatal(err)
		}
	}
	for name, want := range map[string]string{path + ".1": "line 2\nline 3\n", path: "line 4\nline 5\n"} {
		if got, err := os.ReadFile(name); string(got) != want {
			t.Errorf("%s has %q, %v; want %q", name, got, err, want)
		}
	}
}

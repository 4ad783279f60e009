package proctest

import (
	"archive/zip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Release builds rowcast as it was at a commit of the repository whose root is
// given, and returns the program's path. Its modules must be in Go's cache.
func Release(tb testing.TB, root, commit string) string {
	tb.Helper()
	dir := tb.TempDir()
	archive, source, program := filepath.Join(dir, "source.zip"), filepath.Join(dir, "source"), filepath.Join(dir, "rowcast-release")
	run := func(in, name string, args ...string) {
		tb.Helper()
		cmd := exec.CommandContext(tb.Context(), name, args...)
		cmd.Dir, cmd.Env = in, append(os.Environ(), "GOPROXY=off", "GOWORK=off")
		if out, err := cmd.CombinedOutput(); err != nil {
			tb.Fatalf("%v: %v\n%s", cmd.Args, err, out)
		}
	}
	run(root, "git", "archive", "--output", archive, commit)
	files, err := zip.OpenReader(archive)
	if err != nil {
		tb.Fatal(err)
	}
	defer files.Close()
	if err := os.CopyFS(source, files); err != nil {
		tb.Fatal(err)
	}
	run(source, "go", "build", "-buildvcs=false", "-o", program, "./cmd/rowcast")
	return program
}

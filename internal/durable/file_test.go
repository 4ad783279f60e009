//go:build unix

package durable

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectFile(t *testing.T, path, content string, mode fs.FileMode) {
	t.Helper()
	got, err := os.ReadFile(path)
	must(t, err)
	info, err := os.Lstat(path)
	must(t, err)
	if string(got) != content || info.Mode() != mode {
		t.Errorf("%s has %q and mode %v, want %q and %v", path, got, info.Mode(), content, mode)
	}
}

func expectNames(t *testing.T, dir string, want ...string) {
	t.Helper()
	got, err := fs.Glob(os.DirFS(dir), "*")
	must(t, err)
	if !slices.Equal(got, want) {
		t.Errorf("the directory has %q, want %q", got, want)
	}
}

func TestFileHasItsModeWhateverTheUmaskAndTheOldFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	defer syscall.Umask(syscall.Umask(0o077))
	must(t, WriteFile(path, []byte("for everyone"), 0o644))
	expectFile(t, path, "for everyone", 0o644)
	must(t, WriteFile(path, []byte("secret"), 0o600))
	expectFile(t, path, "secret", 0o600)
	expectNames(t, filepath.Dir(path), "file")
}

func TestMissingDirectoriesAreMadePrivate(t *testing.T) {
	outer := filepath.Join(t.TempDir(), "outer")
	inner := filepath.Join(outer, "inner")
	must(t, WriteFile(filepath.Join(inner, "file"), nil, 0o644))
	for _, dir := range []string{outer, inner} {
		info, err := os.Stat(dir)
		must(t, err)
		if info.Mode().Perm() != 0o700 {
			t.Errorf("%s has mode %v", dir, info.Mode())
		}
	}
}

func TestLinksAreNotWrittenThrough(t *testing.T) {
	dir := t.TempDir()
	path, other := filepath.Join(dir, "file"), filepath.Join(dir, "other")
	must(t, WriteFile(other, []byte("other"), 0o600))
	must(t, errors.Join(os.Symlink(other, path), os.Symlink(other, path+draftMark+"1")))
	must(t, WriteFile(path, []byte("new"), 0o644))
	expectFile(t, path, "new", 0o644)
	expectFile(t, other, "other", 0o600)
	expectNames(t, dir, "file", "other")
}

// killedWrite returns the draft of a write that ended just before its rename.
func killedWrite(path string) string {
	left := make(chan string, 1)
	go func() {
		defer close(left)
		_ = WritePrepared(path, []byte("never named"), 0o444, func(draft string) error {
			left <- draft
			runtime.Goexit()
			return nil
		})
	}()
	return <-left
}

func TestOverlappingWriteNeverNamesAnotherDraft(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	must(t, WriteFile(path, []byte("old"), 0o600))
	want := "new"
	if WritePrepared(path, []byte(want), 0o600, func(string) error { killedWrite(path); return nil }) != nil {
		want = "old"
	}
	expectFile(t, path, want, 0o600)
}

func TestKilledWritesLeaveOneDraftUntilTheNext(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	must(t, WriteFile(path, []byte("old"), 0o600))
	for range 3 {
		draft := killedWrite(path)
		expectFile(t, path, "old", 0o600)
		expectNames(t, dir, "file", filepath.Base(draft))
	}
	must(t, WriteFile(path, []byte("new"), 0o600))
	expectFile(t, path, "new", 0o600)
	expectNames(t, dir, "file")
}

func TestFailedPreparationKeepsTheOldFile(t *testing.T) {
	path, refusal := filepath.Join(t.TempDir(), "file"), errors.New("refused")
	must(t, WriteFile(path, []byte("old"), 0o600))
	err := WritePrepared(path, []byte("new"), 0o644, func(draft string) error {
		expectFile(t, draft, "new", 0o644)
		return refusal
	})
	if !errors.Is(err, refusal) {
		t.Errorf("got %v, want the refusal", err)
	}
	expectFile(t, path, "old", 0o600)
	expectNames(t, filepath.Dir(path), "file")
}

func TestFailedRenameLeavesNoDraft(t *testing.T) {
	path := filepath.Join(t.TempDir(), "taken")
	must(t, os.Mkdir(path, 0o700))
	if WriteFile(path, []byte("new"), 0o600) == nil {
		t.Error("a directory was replaced")
	}
	expectNames(t, filepath.Dir(path), "taken")
}

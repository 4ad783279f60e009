//go:build linux || darwin

package signer

import (
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// run opens the record on disk, expects a doubt, and signs at height if there is none.
func run(t *testing.T, doubt signing.Doubt, height int64) *Signer {
	t.Helper()
	s := open(t, vfs.Default)
	if got := s.Standing().Doubt; got != doubt {
		t.Fatalf("doubt %d, want %d", got, doubt)
	}
	if doubt == signing.NoDoubt {
		sign(t, s, vote(chain.Prevote, height, 0, 1))
	}
	return s
}

func onDisk(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, Create(vfs.Default, testPath))
}

func TestCopyIsNoticed(t *testing.T) {
	for want, hasSigned := range map[signing.Doubt]bool{signing.Copied: true, signing.Untried: false} {
		if onDisk(t); hasSigned {
			must(t, run(t, signing.NoDoubt, 1).Close())
		}
		must(t, errors.Join(os.WriteFile("copy", contents(t, vfs.Default), 0o600), os.Rename("copy", testPath)))
		for range 2 {
			must(t, run(t, want, 0).Close())
		}
	}
}

func TestBackupOfARunningNodeWrittenBackInPlaceIsNoticed(t *testing.T) {
	onDisk(t)
	s := run(t, signing.NoDoubt, 1)
	backup := contents(t, vfs.Default)
	sign(t, s, vote(chain.Prevote, 2, 0, 1))
	must(t, errors.Join(s.Close(), os.WriteFile(testPath, backup, 0o600)))
	must(t, run(t, signing.Copied, 0).Close())
}

func TestBackupByHardLinkIsNoticed(t *testing.T) {
	onDisk(t)
	must(t, errors.Join(run(t, signing.NoDoubt, 1).Close(), os.Link(testPath, "backup")))
	must(t, errors.Join(run(t, signing.NoDoubt, 2).Close(), os.Rename("backup", testPath)))
	must(t, run(t, signing.Copied, 0).Close())
}

func TestKillMoveAndLinkRaiseNoDoubt(t *testing.T) {
	onDisk(t)
	must(t, run(t, signing.NoDoubt, 1).file.Close())
	must(t, errors.Join(os.Rename(testPath, "moved"), os.Chmod("moved", 0o640), os.Symlink("../../moved", testPath)))
	must(t, run(t, signing.NoDoubt, 2).Close())
	if _, err := os.Readlink(testPath); err != nil {
		t.Fatalf("the link is gone: %v", err)
	}
	must(t, os.Rename("moved", testPath))
	s := run(t, signing.NoDoubt, 2)
	expectRefusal(t, s, vote(chain.Prevote, 2, 0, 2))
	must(t, s.Close())
}

func TestRootKeepsTheOwner(t *testing.T) {
	if onDisk(t); os.Chown(testPath, 1234, 1234) != nil {
		t.Skip("only root can give a file away")
	}
	must(t, run(t, signing.NoDoubt, 1).Close())
	var stat syscall.Stat_t
	if must(t, syscall.Stat(testPath, &stat)); stat.Uid != 1234 || stat.Gid != 1234 {
		t.Errorf("the file is now %d:%d's", stat.Uid, stat.Gid)
	}
}

func TestFileThatIsMountedByItselfIsWrittenInPlace(t *testing.T) {
	onDisk(t)
	s := open(t, beforeWrites(vfs.Default, func(kind errorfs.OpKind) error {
		if kind == errorfs.OpRename {
			return syscall.EBUSY
		}
		return nil
	}))
	sign(t, s, vote(chain.Prevote, 3, 0, 1))
	must(t, s.Close())
	s = open(t, vfs.Default)
	expectStanding(t, s, signing.NoDoubt, 3, 3)
	must(t, s.Close())
}

package signer

import (
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
)

func expectError(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range append(words, testPath) {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("error %v does not say %q", err, word)
		}
	}
}

func TestStateOnDiskIsPrivateAndNeverReplaced(t *testing.T) {
	t.Chdir(t.TempDir())
	s := create(t, vfs.Default)
	sign(t, s, vote(chain.Prevote, 1, 0, 1))
	must(t, s.Close())
	if err := Create(vfs.Default, testPath); !errors.Is(err, os.ErrExist) {
		t.Errorf("second Create: %v", err)
	}
	info, err := os.Stat(testPath)
	must(t, err)
	if info.Mode().Perm() != 0o600 {
		t.Errorf("mode %v", info.Mode())
	}
	s = open(t, vfs.Default)
	defer s.Close()
	if got := s.Recall(1); len(got) != 1 {
		t.Errorf("recalled %v", got)
	}
}

func TestMissingStateIsNotCreated(t *testing.T) {
	fs := vfs.NewMem()
	must(t, fs.MkdirAll(fs.PathDir(testPath), 0o700))
	_, err := Open(fs, testPath, testKey, testChain)
	expectError(t, err, "does not exist", "could sign twice")
	if _, statErr := fs.Stat(testPath); !errors.Is(err, os.ErrNotExist) || statErr == nil {
		t.Errorf("Open: %v; Stat: %v", err, statErr)
	}
}

func TestUnreadableStateIsRefused(t *testing.T) {
	fs := vfs.NewMem()
	create(t, fs)
	good := contents(t, fs)
	bothDamaged := slices.Clone(good)
	bothDamaged[100]++
	bothDamaged[slotSize+100]++
	for _, data := range [][]byte{nil, good[:slotSize], bothDamaged, make([]byte, fileSize), []byte(`{"height":"0"}`)} {
		_, err := Open(diskWith(t, data), testPath, testKey, testChain)
		expectError(t, err, "damaged", "could sign twice")
	}

	newer, err := slot{Version: formatVersion + 1}.encode()
	must(t, err)
	_, err = Open(diskWith(t, slices.Concat(good[:slotSize], newer)), testPath, testKey, testChain)
	expectError(t, err, "format version 2")
}

func TestStateBelongsToTheFirstKeyAndChainThatSign(t *testing.T) {
	fs := vfs.NewMem()
	otherKey := chain.PrivKeyFromSeed([32]byte{2})
	must(t, Create(fs, testPath))
	unused, err := Open(fs, testPath, otherKey, "other-chain")
	must(t, err)
	must(t, unused.Close())
	sign(t, open(t, fs), vote(chain.Prevote, 1, 0, 1))

	_, err = Open(fs, testPath, otherKey, testChain)
	expectError(t, err, testKey.PubKey().Address().String(), otherKey.PubKey().Address().String())
	_, err = Open(fs, testPath, testKey, "other-chain")
	expectError(t, err, `"test-chain"`, `"other-chain"`)
}

func TestTornSlotFallsBackToTheOther(t *testing.T) {
	fs := vfs.NewMem()
	s := create(t, fs)
	for height := int64(1); height <= slotCount; height++ {
		released := sign(t, s, vote(chain.Prevote, height, 0, 1))
		before, start := contents(t, fs), s.file.next*slotSize
		sign(t, s, vote(chain.Precommit, height, 0, 1))
		after := contents(t, fs)
		sign(t, s, vote(chain.Prevote, height, 1, 1)) // an odd count, so that the other slot tears next

		for cut := start; cut < start+slotSize; cut += 7 {
			torn := slices.Clone(before)
			copy(torn[start:cut], after[start:])
			if got := open(t, diskWith(t, torn)).Recall(height); len(got) != 1 || got[0].Signature != released.Signature {
				t.Fatalf("torn at byte %d: recalled %+v", cut, got)
			}
		}
	}
}

func TestRotInEitherSlotForgetsNothing(t *testing.T) {
	fs := vfs.NewMem()
	sign(t, create(t, fs), vote(chain.Prevote, 1, 0, 1))
	for i := range slotCount {
		data := contents(t, fs)
		data[i*slotSize+50]++
		if err := open(t, diskWith(t, data)).SignVote(vote(chain.Prevote, 1, 0, 2), false); !errors.Is(err, chain.ErrSignRefused) {
			t.Errorf("slot %d damaged: %v", i, err)
		}
	}
}

// The layout follows from struct definitions, where it is easy to change by accident.
func TestLayoutChangesOnlyWithTheVersion(t *testing.T) {
	fs := vfs.NewMem()
	s := create(t, fs)
	must(t, s.SignProposal(proposal(7, 2, 1)))
	sign(t, s, vote(chain.Prevote, 7, 2, 2))
	sign(t, s, vote(chain.Precommit, 7, 2, 3))
	got := fmt.Sprintf("version %d: %08x", formatVersion, crc32.ChecksumIEEE(contents(t, fs)))
	if want := "version 1: 66686bf2"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

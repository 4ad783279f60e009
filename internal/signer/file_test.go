package signer

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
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
	expectError(t, err, "does not exist")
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
	bothDamaged[pageSize+100]++
	for _, data := range [][]byte{nil, good[:pageSize], bothDamaged, make([]byte, minFileSize), []byte(`{"height":"0"}`)} {
		_, err := Open(diskWith(t, data), testPath, testKey, testChain)
		expectError(t, err, "damaged")
	}

	newer := slices.Clone(good[:pageSize])
	newer[len(magic)+3]++
	binary.BigEndian.PutUint32(newer[checksumOffset:], checksum(newer[:checksumOffset]))
	_, err := Open(diskWith(t, slices.Concat(good[:pageSize], newer)), testPath, testKey, testChain)
	expectError(t, err, "format version 3")
}

func TestStateBelongsToTheKeyAndChainThatSigned(t *testing.T) {
	fs := vfs.NewMem()
	otherKey := chain.PrivKeyFromSeed([32]byte{2})
	sign(t, create(t, fs), vote(chain.Prevote, 1, 0, 1))

	_, err := Open(fs, testPath, otherKey, testChain)
	expectError(t, err, testKey.PubKey().Address().String(), otherKey.PubKey().Address().String())
	_, err = Open(fs, testPath, testKey, "other-chain")
	expectError(t, err, `"test-chain"`, `"other-chain"`)
}

func TestTornSlotFallsBackToTheOther(t *testing.T) {
	fs := vfs.NewMem()
	s := create(t, fs)
	for height := int64(1); height <= slotCount; height++ {
		released := sign(t, s, vote(chain.Prevote, height, 0, 1))
		before, start := contents(t, fs), s.file.next*pageSize
		sign(t, s, vote(chain.Precommit, height, 0, 1))
		after := contents(t, fs)
		sign(t, s, vote(chain.Prevote, height, 1, 1)) // an odd count, so that the other slot tears next

		for cut := start; cut < start+pageSize; cut += 7 {
			torn := slices.Clone(before)
			copy(torn[start:cut], after[start:])
			if got := open(t, diskWith(t, torn)).Recall(height); len(got) == 0 || got[0].BlockID != released.BlockID {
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
		data[i*pageSize+50]++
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
	lock := vote(chain.Precommit, 7, 2, 3)
	must(t, s.SignLock(lock, false, polka(lock, 100)))
	got := fmt.Sprintf("version %d: %08x", formatVersion, crc32.ChecksumIEEE(contents(t, fs)))
	if want := "version 2: 8aecfef7"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func version1(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile("testdata/version1-" + name)
	must(t, err)
	return data
}

func TestVersion1IsMigratedWhereverThePowerFails(t *testing.T) {
	twin := create(t, vfs.NewMem())
	want := []chain.Vote{sign(t, twin, vote(chain.Prevote, 7, 2, 2)), sign(t, twin, vote(chain.Precommit, 7, 2, 3))}
	mem := diskWith(t, version1(t, "signed"))
	must(t, open(t, cuttingPower(mem, func(fs vfs.FS) {
		s := open(t, fs)
		expectStanding(t, s, signing.NoDoubt, 7, 7)
		expectRefusal(t, s, vote(chain.Precommit, 7, 2, 4))
		if got := s.Recall(7); !reflect.DeepEqual(got, want) {
			t.Fatalf("recalled %+v, want %+v", got, want)
		}
	})).Close())

	// The release that wrote version 1 gets as far as the version only in such a file.
	data := contents(t, mem)
	for page := range slices.Chunk(data, 4096) {
		sum := crc32.Checksum(page[:4092], crc32.MakeTable(crc32.Castagnoli))
		if len(data) != 8192 || string(page[:12]) != "ROWCASTS\x00\x00\x00\x02" || binary.BigEndian.Uint32(page[4092:]) != sum {
			t.Errorf("a file of %d bytes has a page that begins %q", len(data), page[:12])
		}
	}
}

func TestBlankVersion1SaysNothingOfTheKey(t *testing.T) {
	expectStanding(t, open(t, diskWith(t, version1(t, "blank"))), signing.Untried, 0, 0)
}

func TestRotInAnyPageKeepsTheLockAndItsProof(t *testing.T) {
	fs := vfs.NewMem()
	lock := vote(chain.Precommit, 1, 0, 1)
	must(t, create(t, fs).SignLock(lock, false, polka(lock, 150)))
	for offset := 50; offset < len(contents(t, fs)); offset += pageSize {
		data := contents(t, fs)
		data[offset]++
		if got := open(t, diskWith(t, data)).Proof(1); !reflect.DeepEqual(got, polka(lock, 150)) {
			t.Errorf("byte %d damaged: a proof of %d", offset, len(got))
		}
	}
}

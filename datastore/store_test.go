package datastore

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

const childArgument = "DATASTORE_TEST_CHILD"

// inChild runs this test again in another process, which finds argument in the environment.
func inChild(t *testing.T, argument string) (output string, exitCode int) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, must(os.Executable()), "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), childArgument+"="+argument)
	out, _ := cmd.CombinedOutput()
	return string(out), cmd.ProcessState.ExitCode()
}

func TestStoreInUseIsRefused(t *testing.T) {
	if dir := os.Getenv(childArgument); dir != "" {
		_, err := Open(dir, Options{})
		t.Fatal(err)
	}
	dir := t.TempDir()
	defer must(Open(dir, Options{})).Close()
	if out, _ := inChild(t, dir); !strings.Contains(out, dir) || !strings.Contains(out, "in use by another process") {
		t.Errorf("the second process said: %s", out)
	}
}

func TestUnreadableStoresAreRefusedAndReleased(t *testing.T) {
	for want, spoil := range map[string]func(*batch){
		"use a newer release":  func(b *batch) { b.put(versionKey, []byte(strconv.Itoa(formatVersion+1))) },
		"another program":      func(b *batch) { b.delete(versionKey) },
		"/version is damaged":  func(b *batch) { b.put(versionKey, nil) },
		"/state is damaged":    func(b *batch) { b.put(stateKey, []byte{0xff}) },
		"validators at height": func(b *batch) { b.deleteSpan(validators.all()) },
		"disagree":             func(b *batch) { b.put(blockKey(2, chain.Hash{}), nil) },
	} {
		files := vfs.NewMem()
		s := open(t, files)
		grow(t, s, chaintest.New(t, 1))
		b := s.newBatch(0)
		spoil(b)
		check(t, b.commit())
		check(t, s.Close())
		for range 2 {
			_, err := Open("data/db", Options{FS: files})
			wantError(t, err, want)
		}
	}
}

func TestFilesOfANewerPebbleAreNotTakenForDamage(t *testing.T) {
	files := vfs.NewMem()
	check(t, open(t, files).Close())
	check(t, must(files.Create("data/db/marker.format-version.000099.099", vfs.WriteCategoryUnspecified)).Close())
	_, err := Open("data/db", Options{FS: files})
	if wantError(t, err, "use a newer release"); errors.Is(err, ErrDamaged) {
		t.Errorf("got %v", err)
	}
}

func TestStoreKeepsItsGenesis(t *testing.T) {
	files := vfs.NewCrashableMem()
	check(t, open(t, files).BindGenesis(chain.Hash{1}))
	s := open(t, files.CrashClone(vfs.CrashCloneCfg{}))
	wantError(t, s.BindGenesis(chain.Hash{2}), chain.Hash{1}.String())
	check(t, s.BindGenesis(chain.Hash{1}))
}

func TestNamespacesAreSealedFromEachOtherAndTheStore(t *testing.T) {
	files, ctx := vfs.NewMem(), t.Context()
	s := open(t, files)
	names := []string{"", "a", "a/version", "ab", "..", "/../.."}
	for _, name := range names {
		check(t, s.Namespace(name).Put(ctx, ds.NewKey("../../version"), []byte(name)))
		check(t, s.Namespace(name).Close())
	}
	s = reopen(t, s, files)
	for _, name := range names {
		entries := must(must(s.Namespace(name).Query(ctx, query.Query{})).Rest())
		if len(entries) != 1 || entries[0].Key != versionKey || string(entries[0].Value) != name {
			t.Errorf("namespace %q holds %v", name, entries)
		}
	}
}

func diskBytes(tb testing.TB, dir string) (total int64) {
	check(tb, filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			total += must(entry.Info()).Size()
		}
		return err
	}))
	return total
}

func TestFullBlocksTakeLittleMoreThanTheirTransactions(t *testing.T) {
	const heights, txs, txSize = 12, 1024, 1024
	dir, c := t.TempDir(), chaintest.New(t, 1, 1, 1, 1)
	s := must(Open(dir, Options{}))
	for seed := range byte(heights) {
		grow(t, s, c, randomTxs(seed, txs, txSize)...)
	}
	// Reopening drops the log files that Pebble holds for reuse.
	check(t, s.Close())
	check(t, must(Open(dir, Options{})).Close())
	if ratio := float64(diskBytes(t, dir)) / (heights * txs * txSize); ratio < 1 || ratio > 1.25 {
		t.Errorf("the store takes %.3f times the transactions", ratio)
	}
}

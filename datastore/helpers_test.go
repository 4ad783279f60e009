package datastore

import (
	"errors"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func notFound[T any](_ T, err error) bool { return errors.Is(err, ErrNotFound) }

func open(tb testing.TB, files vfs.FS) *Store {
	tb.Helper()
	s, err := Open("data/db", Options{FS: files})
	check(tb, err)
	tb.Cleanup(func() { s.Close() })
	return s
}

func reopen(t *testing.T, s *Store, files vfs.FS) *Store {
	t.Helper()
	check(t, s.Close())
	return open(t, files)
}

func same[M proto.Message](a, b interface{ ToProto() M }) bool {
	return proto.Equal(a.ToProto(), b.ToProto())
}

func randomTxs(seed byte, count, size int) [][]byte {
	source := rand.NewChaCha8([32]byte{seed})
	txs := make([][]byte, count)
	for i := range txs {
		txs[i] = make([]byte, size)
		must(source.Read(txs[i]))
	}
	return txs
}

// forgetful starts a chain whose evidence expires after so many blocks.
func forgetful(tb testing.TB, blocks int64, powers ...int64) *chaintest.Chain {
	g := chaintest.Genesis(powers...)
	g.Params.EvidenceMaxAgeBlocks, g.Params.EvidenceMaxAge = blocks, 1
	return chaintest.FromGenesis(tb, g)
}

// grow takes c and s through one height, as a node does.
func grow(tb testing.TB, s *Store, c *chaintest.Chain, txs ...[]byte) (*chain.Block, *chain.Commit) {
	tb.Helper()
	block, set, commit := c.Next(txs...)
	check(tb, s.SaveBlock(block, set.DataRows()))
	check(tb, s.SaveCommit(commit))
	check(tb, s.SaveState(c.State, block.Header.DataHash[:]))
	return block, commit
}

func countKeys(t *testing.T, s *Store, keys span) (n int) {
	it := must(s.iterate(keys))
	for ok := it.First(); ok; ok = it.Next() {
		n++
	}
	check(t, it.Close())
	return n
}

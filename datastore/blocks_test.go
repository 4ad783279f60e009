package datastore

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/rowset"
)

func TestDecidedBlocksReadBackAfterARestart(t *testing.T) {
	genesis := chaintest.Genesis(1, 2, 3)
	genesis.InitialHeight, genesis.Params.VoteExtensionsEnableHeight = 255, 256
	files, c := vfs.NewMem(), chaintest.FromGenesis(t, genesis)
	s := open(t, files)
	if s.Base() != 0 || s.Height() != 0 || !notFound(s.State()) {
		t.Fatal("a new store is not empty")
	}
	saved := map[*chain.Block]*chain.Commit{}
	for _, txs := range [][][]byte{nil, {{}, {1}}, randomTxs(1, 40, 1000)} {
		block, commit := grow(t, s, c, txs...)
		saved[block] = commit
	}

	verify := func() {
		t.Helper()
		if s.Base() != 255 || s.Height() != 257 || !same(must(s.State()), c.State) {
			t.Errorf("heights %d to %d, state %+v", s.Base(), s.Height(), must(s.State()))
		}
		for block, commit := range saved {
			height := block.Header.Height
			got, meta := must(s.Block(height)), must(s.Meta(height))
			for what, ok := range map[string]bool{
				"block":   same(got.Head, block.Head) && slices.EqualFunc(got.Txs, block.Txs, bytes.Equal),
				"head":    same(must(s.Head(height)), block.Head),
				"commit":  same(must(s.Commit(height)), commit),
				"meta":    meta.ID == block.ID() && meta.Txs == len(block.Txs) && meta.DataRows == c.Codec.DataRows(block.DAHeader),
				"size":    meta.Size > int64(len(bytes.Join(block.Txs, nil))),
				"hash":    must(s.HeightOf(block.ID().Hash)) == height,
				"results": bytes.Equal(must(s.Results(height)), block.Header.DataHash[:]),
			} {
				if !ok {
					t.Errorf("height %d: wrong %s", height, what)
				}
			}
		}
		for _, h := range []int64{-1, 0, 254, 258} {
			if !notFound(s.Block(h)) || !notFound(s.Head(h)) || !notFound(s.Commit(h)) || !notFound(s.Meta(h)) || !notFound(s.Results(h)) {
				t.Errorf("height %d has something", h)
			}
		}
	}
	verify()
	s = reopen(t, s, files)
	verify()
}

func TestOnlyDataRowsAreStored(t *testing.T) {
	s := open(t, vfs.NewMem())
	block, set := chaintest.New(t, 1).Block(randomTxs(1, 9, 1000)...)
	check(t, s.SaveBlock(block, set.DataRows()))
	data := block.ID().Data
	for index := -1; index <= int(data.Rows); index++ {
		got, err := s.Row(1, data, index)
		if index < 0 || index >= set.Needed() {
			if !errors.Is(err, ErrNotFound) {
				t.Errorf("row %d: %v", index, err)
			}
		} else if err != nil || got.Index != index || !bytes.Equal(got.Data, set.DataRows()[index].Data) {
			t.Errorf("row %d differs: %v", index, err)
		}
	}
	data.Rows *= 2
	if !notFound(s.Row(1, data, 0)) {
		t.Error("a row was found under the wrong width")
	}
}

func TestCommitDropsOtherCandidatesButNotSharedRows(t *testing.T) {
	for _, restart := range []bool{false, true} {
		files, c := vfs.NewMem(), chaintest.New(t, 1, 1)
		s := open(t, files)
		winner, set := c.Block(randomTxs(1, 9, 1000)...)
		twin := c.State.MakeHead(set.Header(), nil, nil, c.State.NextValidators.Proposer().Address)
		loser, loserSet := c.Block(randomTxs(2, 9, 1000)...)
		check(t, s.SaveBlock(&chain.Block{Head: twin, Txs: winner.Txs}, set.DataRows()))
		check(t, s.SaveBlock(loser, loserSet.DataRows()))
		check(t, s.SaveBlock(winner, set.DataRows()))
		if restart {
			s = reopen(t, s, files)
		}
		if ids := must(s.Candidates(1)); len(ids) != 3 || s.Height() != 0 || !notFound(s.Block(1)) {
			t.Fatalf("before the commit: candidates %v, height %d", ids, s.Height())
		}
		if head, got, err := s.Candidate(1, loser.ID()); err != nil || !same(head, loser.Head) || len(got) != loserSet.Needed() {
			t.Fatalf("an undecided block: %v", err)
		}

		check(t, s.SaveCommit(c.Commit(1, winner.ID())))
		check(t, s.SaveBlock(loser, loserSet.DataRows())) // too late
		if ids := must(s.Candidates(1)); !slices.Equal(ids, []chain.BlockID{winner.ID()}) {
			t.Errorf("candidates %v", ids)
		}
		if n := countKeys(t, s, rows.all()); n != set.Needed() || len(must(s.Block(1)).Txs) != 9 {
			t.Errorf("%d rows are left, want the winner's %d", n, set.Needed())
		}
		if !notFound(s.HeightOf(twin.ID().Hash)) || len(s.undecided) != 0 {
			t.Error("a dropped candidate left a trace")
		}
	}
}

func TestRowsAreWrittenOnce(t *testing.T) {
	s, c := open(t, vfs.NewMem()), chaintest.New(t, 1, 1)
	block, set := c.Block(randomTxs(1, 200, 1000)...)
	twin := c.State.MakeHead(set.Header(), nil, nil, c.State.NextValidators.Proposer().Address)
	for _, head := range []*chain.Head{block.Head, block.Head, twin} {
		check(t, s.SaveBlock(&chain.Block{Head: head, Txs: block.Txs}, set.DataRows()))
	}
	check(t, s.SaveCommit(c.Commit(0, block.ID())))
	if written := s.db.DB.Metrics().WAL.BytesIn; written < 200_000 || written > 260_000 {
		t.Errorf("logged %d bytes for 200000 of transactions", written)
	}
}

func TestBadWritesAreRefusedAndChangeNothing(t *testing.T) {
	s, c := open(t, vfs.NewMem()), chaintest.New(t, 1)
	rival := c.Commit(0, chaintest.BlockID("rival"))
	_, first := grow(t, s, c)
	block, set, second := c.Next(randomTxs(1, 9, 1000)...)
	_, _, third := c.Next()
	good := set.DataRows()

	wantError(t, s.SaveBlock(block, nil), "got 0 data rows")
	wantError(t, s.SaveBlock(block, good[1:]), "want row 0")
	wantError(t, s.SaveBlock(block, []rowset.Row{{Data: []byte{1}}}), "of 1 bytes")
	wantError(t, s.SaveBlock(block, good[:len(good)-1]), "data rows, want")
	if err := s.SaveCommit(second); !errors.Is(err, ErrNotFound) {
		t.Errorf("a commit without its block: %v", err)
	}
	wantError(t, s.SaveCommit(third), "next height to decide is 2")
	wantError(t, s.SaveCommit(rival), "was decided")
	wantError(t, s.SaveState(c.State, nil), "height 2 comes first")
	wantError(t, s.SaveState(chain.State{}, nil), "no validators")
	check(t, s.SaveCommit(first))
	if s.Height() != 1 || must(s.State()).LastHeight != 1 || len(must(s.Candidates(2))) != 0 || !same(must(s.Commit(1)), first) {
		t.Error("a refused write changed the store")
	}
}

package sim

import (
	"context"
	"crypto/sha256"
	"math/rand/v2"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/rowset"
)

// store keeps the datastore's promise and no more: a crash leaves the writes
// before the last Sync, and some of the oldest after it.
type store struct {
	state  chain.State // after the last commit; the real node replays up to it
	writes []write
	synced int
}

// write is a block or a commit.
type write struct {
	id     chain.BlockID
	head   *chain.Head
	rows   []rowset.Row
	commit *chain.Commit
	before chain.State // of a commit
}

func (s *store) crash(r *rand.Rand) {
	s.synced += r.IntN(len(s.writes) - s.synced + 1)
	for _, lost := range slices.Backward(s.writes[s.synced:]) {
		if lost.commit != nil {
			s.state = lost.before
		}
	}
	s.writes = s.writes[:s.synced]
}

func (s *store) find(match func(write) bool) (write, error) {
	for _, w := range slices.Backward(s.writes) {
		if match(w) {
			return w, nil
		}
	}
	return write{}, datastore.ErrNotFound
}

func (s *store) block(id chain.BlockID) (write, error) {
	return s.find(func(w write) bool { return w.head != nil && w.id == id })
}

func (s *store) decided(height int64) (write, error) {
	return s.find(func(w write) bool { return w.commit != nil && w.commit.Height == height })
}

func (s *store) isDurable(id chain.BlockID) bool {
	return slices.ContainsFunc(s.writes[:s.synced], func(w write) bool { return w.head != nil && w.id == id })
}

func (s *store) SaveBlock(block *chain.Block, rows []rowset.Row) error {
	head := block.Head
	s.writes = append(s.writes, write{id: head.ID(), head: head, rows: rows})
	return nil
}

func (s *store) SaveCommit(c *chain.Commit) error {
	b, err := s.block(c.BlockID)
	if err != nil {
		return err
	}
	s.writes = append(s.writes, write{id: c.BlockID, commit: c, before: s.state})
	s.state, err = execute(s.state, b.head)
	return err
}

func (s *store) Sync() error {
	s.synced = len(s.writes)
	return nil
}

func (s *store) Candidate(_ int64, id chain.BlockID) (*chain.Head, []rowset.Row, error) {
	b, err := s.block(id)
	return b.head, b.rows, err
}

func (s *store) Commit(height int64) (*chain.Commit, error) {
	d, err := s.decided(height)
	return d.commit, err
}

func (s *store) Head(height int64) (*chain.Head, error) {
	d, _ := s.decided(height)
	b, err := s.block(d.id)
	return b.head, err
}

func (s *store) Meta(height int64) (datastore.Meta, error) {
	d, _ := s.decided(height)
	b, err := s.block(d.id)
	return datastore.Meta{ID: b.id, DataRows: len(b.rows)}, err
}

func (s *store) Row(height int64, data chain.DataID, index int) (rowset.Row, error) {
	b, err := s.find(func(w write) bool {
		return w.head != nil && w.head.Header.Height == height && w.id.Data == data && index < len(w.rows)
	})
	if err != nil {
		return rowset.Row{}, err
	}
	return b.rows[index], nil
}

func (s *store) Validators(height int64) (*chain.ValidatorSet, error) {
	d, err := s.decided(height)
	return d.before.Validators, err
}

// execute is the simulated application. Its hash covers the whole chain.
func execute(state chain.State, head *chain.Head) (chain.State, error) {
	hash := sha256.Sum256(slices.Concat(state.AppHash, head.Header.DataHash[:]))
	return state.Next(head.ID(), &head.Header, chain.Outcome{AppHash: hash[:]})
}

// app is a node's executor.
type app struct{ *node }

func (a app) Prepare(_ context.Context, state chain.State, _, _ *chain.Commit, _ chain.Address) ([][]byte, []*chain.Evidence, error) {
	evidence, err := a.pool.Reap(state)
	return a.w.blockTxs(), evidence, err
}

func (a app) Process(_ context.Context, _ chain.State, block *chain.Block) (bool, error) {
	return isAcceptable(block.Txs), nil
}

// isAcceptable has the application reject a block now and then.
func isAcceptable(txs [][]byte) bool { return len(txs) != 1 || len(txs[0]) != 13 }

func (app) ExtendVote(context.Context, chain.State, *chain.Block) ([]byte, error) { return nil, nil }
func (app) VerifyExtension(context.Context, *chain.Vote) (bool, error)            { return true, nil }

func (a app) Apply(_ context.Context, state chain.State, block *chain.Block, commit *chain.Commit) (chain.State, error) {
	a.w.judge.committed(a.node, state, block, commit)
	return a.store.state, nil
}

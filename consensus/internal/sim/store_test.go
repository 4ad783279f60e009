package sim

import (
	"math/rand/v2"
	"slices"
	"time"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/namespace"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/rowset"
)

// store keeps the datastore's promise and no more: a crash leaves the writes
// before the last Sync, and some of the oldest after it.
type store struct {
	blocks    []storedBlock
	decisions []decision  // from the initial height on
	states    []milestone // before the first block, and after each executed one
	evidence  ds.Batching

	durable  extent
	unsynced []extent // after each later write
}

type storedBlock struct {
	*chain.Block
	id   chain.BlockID
	rows []rowset.Row
}

type decision struct {
	storedBlock
	commit *chain.Commit
}

type milestone struct {
	chain.State
	horizon chain.Horizon
}

// extent is how much a store held at some moment.
type extent struct{ blocks, decisions, states int }

func (w *world) newStore() *store {
	state, err := chain.NewState(w.genesis)
	w.check(err)
	return &store{states: []milestone{{State: state}}, evidence: ds.NewMapDatastore(), durable: extent{states: 1}}
}

func (s *store) state() chain.State { return s.states[len(s.states)-1].State }
func (s *store) extent() extent     { return extent{len(s.blocks), len(s.decisions), len(s.states)} }
func (s *store) wrote()             { s.unsynced = append(s.unsynced, s.extent()) }

// undecided is the first height without a durable commit.
func (s *store) undecided() int64 { return s.states[0].InitialHeight + int64(s.durable.decisions) }

func (s *store) isDurable(id chain.BlockID) bool {
	return slices.ContainsFunc(s.blocks[:s.durable.blocks], func(b storedBlock) bool { return b.id == id })
}

// snapshot returns what is durable, as a store of its own.
func (s *store) snapshot() *store {
	e := s.durable
	return &store{
		blocks: slices.Clone(s.blocks[:e.blocks]), decisions: slices.Clone(s.decisions[:e.decisions]),
		states: slices.Clone(s.states[:e.states]), evidence: ds.NewMapDatastore(), durable: e,
	}
}

func (s *store) crash(r *rand.Rand) {
	if kept := r.IntN(len(s.unsynced) + 1); kept > 0 {
		s.durable = s.unsynced[kept-1]
	}
	e := s.durable
	s.blocks, s.decisions, s.states, s.unsynced = s.blocks[:e.blocks], s.decisions[:e.decisions], s.states[:e.states], nil
}

// rollBack undoes the last executed height of a stopped node. A hard rollback
// removes its block too, but no undecided candidate.
func (s *store) rollBack(hard bool) {
	if len(s.states) > max(len(s.decisions), 1) {
		s.states = s.states[:len(s.states)-1]
	}
	if hard {
		from, to := s.state().Height(), s.undecided()
		s.blocks = slices.DeleteFunc(s.blocks, func(b storedBlock) bool { return from <= b.Header.Height && b.Header.Height < to })
		s.decisions = s.decisions[:len(s.states)-1]
	}
	s.durable = s.extent()
}

func (s *store) saveState(state chain.State) {
	s.states = append(s.states, milestone{state, s.states[len(s.states)-1].horizon.Advance(state)})
	s.wrote()
}

// at returns a height's entry in a list that begins at the initial height.
func at[T any](s *store, list []T, height int64) (entry T, err error) {
	i := height - s.states[0].InitialHeight
	if i < 0 || i >= int64(len(list)) {
		return entry, datastore.ErrNotFound
	}
	return list[i], nil
}

func (s *store) decided(height int64) (decision, error) { return at(s, s.decisions, height) }

func (s *store) find(match func(storedBlock) bool) (storedBlock, error) {
	for _, b := range slices.Backward(s.blocks) {
		if match(b) {
			return b, nil
		}
	}
	return storedBlock{}, datastore.ErrNotFound
}

func (s *store) block(id chain.BlockID) (storedBlock, error) {
	return s.find(func(b storedBlock) bool { return b.id == id })
}

func (s *store) SaveBlock(block *chain.Block, rows []rowset.Row) error {
	id := block.ID()
	if _, err := s.block(id); err != nil {
		s.blocks = append(s.blocks, storedBlock{block, id, rows})
		s.wrote()
	}
	return nil
}

func (s *store) SaveCommit(c *chain.Commit) error {
	b, err := s.block(c.BlockID)
	if err == nil {
		s.decisions = append(s.decisions, decision{b, c})
		s.wrote()
	}
	return err
}

func (s *store) Sync() error {
	s.durable, s.unsynced = s.extent(), nil
	return nil
}

func (s *store) Candidate(height int64, id chain.BlockID) (*chain.Head, []rowset.Row, error) {
	b, err := s.find(func(b storedBlock) bool { return b.Header.Height == height && b.id == id })
	if err != nil {
		return nil, nil, err
	}
	return b.Head, b.rows, nil
}

func (s *store) Commit(height int64) (*chain.Commit, error) {
	d, err := s.decided(height)
	return d.commit, err
}

func (s *store) Head(height int64) (*chain.Head, error) {
	d, err := s.decided(height)
	if err != nil {
		return nil, err
	}
	return d.Head, nil
}

func (s *store) Meta(height int64) (datastore.Meta, error) {
	d, err := s.decided(height)
	return datastore.Meta{ID: d.id, DataRows: len(d.rows)}, err
}

func (s *store) Row(height int64, data chain.DataID, index int) (rowset.Row, error) {
	b, err := s.find(func(b storedBlock) bool { return b.Header.Height == height && b.id.Data == data && index < len(b.rows) })
	if err != nil {
		return rowset.Row{}, err
	}
	return b.rows[index], nil
}

func (s *store) Validators(height int64) (*chain.ValidatorSet, error) {
	if state := s.state(); height == state.Height()+1 {
		return state.NextValidators, nil
	}
	before, err := at(s, s.states, height)
	return before.Validators, err
}

// The rest is what the evidence pool reads.

func (s *store) State() (chain.State, error) { return s.state(), nil }
func (s *store) Namespace(name string) ds.Batching {
	return namespace.Wrap(s.evidence, ds.NewKey(name))
}
func (s *store) Voters(height int64) (*chain.ValidatorSet, error) { return s.Validators(height) }

func (s *store) Horizon(height int64) (chain.Horizon, error) {
	after, err := at(s, s.states[1:], height)
	return after.horizon, err
}

func (s *store) BlockTime(height int64) (time.Time, error) {
	after, err := at(s, s.states[1:], height)
	return after.LastTime, err
}

func (s *store) PunishedAt(o chain.Offence) (int64, error) {
	for _, d := range s.decisions[:len(s.states)-1] {
		if slices.ContainsFunc(d.Evidence, func(e *chain.Evidence) bool { return e.Offence() == o }) {
			return d.Header.Height, nil
		}
	}
	return 0, nil
}

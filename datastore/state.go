package datastore

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/rowcast/rowcast/chain"
	chainpb "github.com/rowcast/rowcast/chain/pb"
)

// checkpointInterval bounds the rotations needed to derive a height's
// validator set from a stored one.
const checkpointInterval = 256

var errNoValidators = errors.New("it has no validators")

// SaveState stores the state after a block together with that block's results,
// which are opaque, and its evidence. The state before the first block has
// neither. States are saved in order; going back to an earlier one forgets the
// results, validator sets, parameters and evidence that came after it.
func (s *Store) SaveState(state chain.State, blockResults []byte, evidence ...*chain.Evidence) error {
	return about("save state", state.LastHeight, s.saveState(state, blockResults, evidence))
}

func (s *Store) saveState(state chain.State, blockResults []byte, evidence []*chain.Evidence) error {
	if state.Validators == nil || state.NextValidators == nil {
		return errNoValidators
	}
	s.turn.Lock()
	defer s.turn.Unlock()
	previous := s.state.Load()
	if previous != nil && state.Height() > previous.Height()+1 {
		return fmt.Errorf("the state after height %d comes first", previous.Height())
	}

	b := s.newBatch(len(blockResults) + 4*recordOverhead)
	if previous != nil && state.Height() <= previous.Height() {
		b.deleteSpan(results.from(state.Height()))
		s.deleteMoments(b, state.Height())
	}
	if state.LastHeight > 0 {
		b.put(results.at(state.LastHeight), blockResults)
		s.putMoment(b, state, evidence)
	}
	b.putState(state, previous)
	if err := b.commit(); err != nil {
		return err
	}
	s.state.Store(&state)
	return nil
}

// putState writes what state changes of previous, which may be nil.
func (b *batch) putState(state chain.State, previous *chain.State) {
	height := state.Height()
	follows := previous != nil && height == previous.Height()+1
	if previous != nil && !follows {
		b.deleteSpan(validators.from(height))
		b.deleteSpan(params.from(height))
	}
	if previous == nil && state.LastValidators != nil {
		b.putProto(validators.at(state.LastHeight), state.LastValidators.ToProto())
	}
	if !follows || !sameSet(state.Validators, previous.NextValidators) {
		b.putProto(validators.at(height), state.Validators.ToProto())
	}
	if (height+1)%checkpointInterval == 0 || !sameSet(state.NextValidators, state.Validators.Rotate(1)) {
		b.putProto(validators.at(height+1), state.NextValidators.ToProto())
	}
	if !follows || !reflect.DeepEqual(state.Params, previous.Params) {
		b.putProto(params.at(height), state.Params.ToProto())
	}
	// At every height, since it may be an older release that saw the change.
	if state.Params.AttacksEnabled() {
		b.raiseVersion()
	}
	// The sets would be most of every write, and the table above has them.
	state.LastValidators, state.Validators, state.NextValidators = nil, nil, nil
	b.putProto(stateKey, state.ToProto())
}

// sameSet compares priorities too, which the sets' hashes leave out.
func sameSet(a, b *chain.ValidatorSet) bool {
	if a == b {
		return true
	}
	if a.Len() != b.Len() || a.Proposer() != b.Proposer() {
		return false
	}
	for i := range a.Len() {
		if a.At(i) != b.At(i) {
			return false
		}
	}
	return true
}

// State is the state saved last.
func (s *Store) State() (chain.State, error) {
	state := s.state.Load()
	if state == nil {
		return chain.State{}, fmt.Errorf("state: %w", ErrNotFound)
	}
	return *state, nil
}

// Results is what SaveState was given with the state after the block at height.
func (s *Store) Results(height int64) ([]byte, error) {
	value, err := s.get(results.at(height))
	return value, about("results", height, err)
}

// Validators is the set that decides height, with the proposer priorities of
// its first round. It is known from the height before Base, whose commit the
// lowest block carries, up to two heights past the last saved state.
func (s *Store) Validators(height int64) (*chain.ValidatorSet, error) {
	if state := s.state.Load(); state == nil || height < max(state.InitialHeight, s.Base()-1) || height > state.Height()+1 {
		return nil, about("validators", height, ErrNotFound)
	}
	set, err := s.deriveValidators(height)
	return set, about("validators", height, err)
}

func (s *Store) deriveValidators(height int64) (*chain.ValidatorSet, error) {
	stored, err := s.inForce(validators, height)
	if err != nil {
		return nil, err
	}
	set, err := load(s, validators.at(stored), new(chainpb.ValidatorSet), chain.ValidatorSetFromProto)
	if err != nil {
		return nil, err
	}
	// One at a time, as the chain went: each rotation first rescales the priorities.
	for range height - stored {
		set = set.Rotate(1)
	}
	return set, nil
}

// Params is the parameters that the block at height obeys. They are known from
// Base up to one height past the last saved state.
func (s *Store) Params(height int64) (chain.Params, error) {
	if state := s.state.Load(); state == nil || height < max(state.InitialHeight, s.Base()) || height > state.Height() {
		return chain.Params{}, about("parameters", height, ErrNotFound)
	}
	return s.paramsInForce(height)
}

func (s *Store) paramsInForce(height int64) (chain.Params, error) {
	stored, err := s.inForce(params, height)
	if err != nil {
		return chain.Params{}, about("parameters", height, err)
	}
	p, err := load(s, params.at(stored), new(chainpb.Params), chain.ParamsFromProto)
	return p, about("parameters", height, err)
}

func (s *Store) loadState() error {
	p, err := load(s, stateKey, new(chainpb.State), func(p *chainpb.State) (*chainpb.State, error) { return p, nil })
	if errors.Is(err, ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	height := max(p.LastHeight+1, p.InitialHeight)
	sets := map[int64]**chainpb.ValidatorSet{height: &p.Validators, height + 1: &p.NextValidators}
	if p.LastHeight > 0 {
		sets[p.LastHeight] = &p.LastValidators
	}
	for at, field := range sets {
		set, err := s.deriveValidators(at)
		if err != nil {
			return about("validators", at, err)
		}
		*field = set.ToProto()
	}
	state, err := chain.StateFromProto(p)
	if err != nil {
		return damaged(stateKey, err)
	}
	s.state.Store(&state)
	return nil
}

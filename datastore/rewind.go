package datastore

import (
	"errors"

	"github.com/rowcast/rowcast/chain"
)

// Rewind goes back to an earlier state, or stays at the last, in one durable
// write that also empties the named namespaces. The blocks decided since, and
// their results, stay unless dropBlocks is set. Nothing else may be using the store.
func (s *Store) Rewind(state chain.State, dropBlocks bool, namespaces ...string) error {
	err := s.rewind(state, dropBlocks, namespaces)
	if err == nil {
		err = s.Sync()
	}
	return about("rewind to the state", state.LastHeight, err)
}

func (s *Store) rewind(state chain.State, dropBlocks bool, namespaces []string) error {
	s.turn.Lock()
	defer s.turn.Unlock()
	previous, undecided := s.state.Load(), s.Height()+1
	switch {
	case state.Validators == nil || state.NextValidators == nil:
		return errNoValidators
	case previous == nil || state.LastHeight > previous.LastHeight:
		return errors.New("the store has not reached it")
	case s.Base() > max(state.LastHeight, state.InitialHeight):
		return errors.New("its block is pruned")
	}
	dropBlocks = dropBlocks && state.Height() < undecided

	b := s.newBatch(0)
	b.putState(state, previous)
	s.deleteMoments(b, state.Height())
	for _, name := range namespaces {
		// Binary keys may hold any byte, so the end is the byte after the slash.
		b.deleteSpan(span{namespaceKey(name) + "/", namespaceKey(name) + "0"})
	}
	if dropBlocks {
		s.deleteHashes(b, state.Height(), undecided)
		// Undecided candidates stay: this node may have precommitted one.
		for _, t := range []table{blocks, commits, metas, results, rows} {
			b.deleteSpan(t.between(state.Height(), undecided))
		}
	}
	if err := b.commit(); err != nil {
		return err
	}
	s.state.Store(&state)
	if dropBlocks {
		s.height.Store(state.LastHeight)
		s.base.Store(min(s.Base(), state.LastHeight))
	}
	return nil
}

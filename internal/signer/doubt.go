package signer

import (
	"fmt"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// Standing returns what the record allows. It may be called at any time.
func (s *Signer) Standing() signing.Standing { return *s.standing.Load() }

// Distrust raises the doubt, and never lowers it.
func (s *Signer) Distrust(doubt signing.Doubt) error {
	next := s.state
	next.Doubt = max(next.Doubt, doubt)
	return s.commit(next)
}

// Trust ends a doubt: the key is new to this height and all later ones. Under
// Elsewhere it fails with [chain.ErrSignRefused].
func (s *Signer) Trust(from int64) error {
	next := s.state
	switch next.Doubt {
	case signing.NoDoubt:
	case signing.Elsewhere:
		return fmt.Errorf("%w: another node is using the key", chain.ErrSignRefused)
	default:
		next.Doubt, next.Trusted = signing.NoDoubt, max(next.Trusted, from)
	}
	return s.commit(next)
}

// Allow takes the operator's word that the key runs nowhere else and, unless from
// is 0, that no node has a block of that height. A word that the record belies
// fails with [ErrBelied], and changes nothing.
func (s *Signer) Allow(from int64) error {
	next := s.state
	switch err := next.summary().Belies(from); {
	case err != nil:
		return err
	case from > 0:
		next.Doubt, next.Trusted = signing.Vouched, from
	case next.Doubt == signing.Elsewhere:
		next.Doubt = signing.Stale
	}
	return s.commit(next)
}

// Witness takes a verified vote by the key. If the record should know it and does
// not, it learns the vote and doubts itself. isRecent says that the vote was made
// since this node started.
func (s *Signer) Witness(v *chain.Vote, isRecent bool) error {
	m, next := voteMessage(v).signed(v.Timestamp, v.Signature), s.state
	if s.isShared && isRecent {
		s.failures.note(m.Position.Step, nil) // the key works, if for another node
	}
	if s.err != nil || v.Height < next.Trusted || v.Height <= next.Floor || s.explains(m) {
		return s.err
	}
	switch {
	case s.isShared:
	case isRecent:
		next.Doubt = signing.Elsewhere
	case next.Doubt != signing.Vouched || v.Height != next.standing().Lowest:
		next.Doubt = max(next.Doubt, signing.Stale)
	}
	next.Learned = later(next.Learned, m.Position)
	s.history.add(m)
	return s.commit(next.with(m))
}

// explains reports whether the signer knows m, or may have made and forgotten it.
func (s *Signer) explains(m message) bool {
	memory := s.state.Memory
	isTaken := false
	for _, known := range [][]message{memory.all(), s.history.messages} {
		for _, old := range known {
			if old.Position != m.Position {
				continue
			}
			if old.Signature == m.Signature || !old.isSigned() && old.BlockID == m.BlockID {
				return true
			}
			isTaken = true
		}
	}
	// The latest lock of the last height is never forgotten.
	isNewLock := m.Position.Height == memory.last().Height && memory.wouldLock(m)
	return !isTaken && !isNewLock && m.Position.compare(s.history.horizon) <= 0
}

package signer

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

var (
	// ErrDamaged marks a record that cannot be read.
	ErrDamaged = errors.New("damaged, and without it the validator could sign twice")
	// ErrOtherKey marks a record in which another key has signed.
	ErrOtherKey = errors.New("belongs to another key")
	// ErrBelied marks an operator's word that the record contradicts.
	ErrBelied = errors.New("the key cannot sign")
)

// state is all that a record holds.
type state struct {
	facts
	proof      proof // of Memory.Lock
	isVersion1 bool  // as it was loaded
}

// facts are stored field by field, so a change needs a new formatVersion.
type facts struct {
	Owner   owner
	Memory  memory
	Doubt   signing.Doubt
	Trusted int64    // the height from which a doubt was ended or vouched for, or 0
	Floor   int64    // the last height at which CometBFT signed, or 0
	Learned position // of the latest vote that the record did not make; no intent up to it is carried out
	File    identity // of the file that this was written to
}

func (s state) standing() signing.Standing {
	signed := max(s.Memory.last().Height, s.Floor)
	lowest := max(signed, s.Trusted)
	if s.Floor > 0 {
		lowest = max(lowest, s.Floor+1)
	}
	return signing.Standing{Doubt: s.Doubt, Signed: signed, Lowest: lowest}
}

func (s state) hasSigned() bool { return s.Memory != memory{} }

func (s state) knowing(found Findings) state {
	s.Doubt, s.Floor = max(s.Doubt, found.Doubt), max(s.Floor, found.Floor)
	return s
}

// with returns the state that has m. A proof goes with its lock.
func (s state) with(m message) state {
	lock := s.Memory.Lock
	if s.Memory = s.Memory.with(m); s.Memory.Lock != lock {
		s.proof = ""
	}
	return s
}

// adopt returns the state with which user goes on. isBlank says that the record
// cannot tell whether user has run before.
func (s state) adopt(user owner, isCopy bool) (_ state, isBlank bool, _ error) {
	was := s.Owner
	switch {
	case s.hasSigned() && was.PubKey != user.PubKey:
		return s, false, fmt.Errorf("%w: validator %v has signed in it, but the key is that of %v",
			ErrOtherKey, was.PubKey.Address(), user.PubKey.Address())
	case s.hasSigned() && was != user:
		return s, false, fmt.Errorf("belongs to chain %q, but the genesis is that of %q; restore the genesis, or give the new chain its own home",
			was.chainID(), user.chainID())
	case s.hasSigned():
		if isCopy {
			s.Doubt = max(s.Doubt, signing.Copied)
		}
		return s, false, nil

	case was == user:
	case was == owner{}, was == owner{PubKey: user.PubKey}:
		isBlank = true
	case was.PubKey == user.PubKey && s.Doubt == signing.NoDoubt && s.Trusted == 0:
		s = state{} // the record has been with the key from the start
	case was.PubKey == user.PubKey && s.Doubt == signing.Unrecorded:
		s, isBlank = state{facts: facts{Doubt: signing.Unrecorded}}, true
	default: // what it knew was about another key or chain
		s, isBlank = state{facts: facts{Doubt: signing.Untried}}, true
	}
	if s.Owner = user; isCopy {
		s.Doubt = max(s.Doubt, signing.Untried)
	}
	return s, isBlank || isCopy, nil
}

// owner is the key and chain that a state protects. Each is zero until it is known.
type owner struct {
	PubKey  chain.PubKey
	ChainID [64]byte // padded with zeros
}

func newOwner(key chain.PubKey, chainID string) (owner, error) {
	o := owner{PubKey: key}
	if copy(o.ChainID[:], chainID) < len(chainID) {
		return owner{}, fmt.Errorf("chain id %q is longer than %d bytes", chainID, len(o.ChainID))
	}
	return o, nil
}

func (o owner) chainID() []byte { return bytes.TrimRight(o.ChainID[:], "\x00") }

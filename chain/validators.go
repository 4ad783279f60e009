package chain

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/rowcast/rowcast/chain/pb"
)

// MaxValidators is the size of the largest validator set.
const MaxValidators = 10000

// maxTotalPower leaves room for the arithmetic on priorities and quorums.
const maxTotalPower = math.MaxInt64 / 8

var errTotalPower = fmt.Errorf("total power exceeds %d", int64(maxTotalPower))

// Validator is a member of a validator set.
type Validator struct {
	Address  Address
	PubKey   PubKey
	Power    int64
	Priority int64 // its claim to be the next proposer
}

// ValidatorUpdate gives a key its voting power. A power of 0 removes it.
type ValidatorUpdate struct {
	PubKey PubKey
	Power  int64
}

// ValidatorSet is an immutable, non-empty set of validators with one of them as
// its proposer. They are indexed by falling power, then by rising address.
type ValidatorSet struct {
	validators []Validator
	proposer   int

	// These do not depend on priorities, so rotated sets share them.
	indexes    map[Address]int
	totalPower int64
	hash       Hash
}

// NewValidatorSet returns the set with which a chain starts.
func NewValidatorSet(vals []ValidatorUpdate) (*ValidatorSet, error) {
	for _, v := range vals {
		if v.Power == 0 {
			return nil, fmt.Errorf("validator %v has no power", v.PubKey.Address())
		}
	}
	s, err := new(ValidatorSet).apply(vals)
	if err != nil {
		return nil, err
	}
	return s.Rotate(1), nil
}

// indexValidators checks a list and makes it a set whose proposer is the first.
func indexValidators(vals []Validator) (*ValidatorSet, error) {
	if len(vals) == 0 || len(vals) > MaxValidators {
		return nil, fmt.Errorf("%d validators, want 1 to %d", len(vals), MaxValidators)
	}
	s := &ValidatorSet{validators: vals, indexes: make(map[Address]int, len(vals))}
	var t merkleTree
	for i, v := range vals {
		if _, ok := s.indexes[v.Address]; ok {
			return nil, fmt.Errorf("validator %v is listed twice", v.Address)
		}
		if v.Power < 1 {
			return nil, fmt.Errorf("validator %v has power %d", v.Address, v.Power)
		}
		if v.Power > maxTotalPower-s.totalPower {
			return nil, errTotalPower
		}
		s.indexes[v.Address] = i
		s.totalPower += v.Power
		var key [2 + len(PubKey{})]byte
		t.add(appendVarint(appendMessage(t.leaf(), 1, appendBytes(key[:0], 1, v.PubKey[:])), 2, v.Power))
	}
	s.hash = t.root()
	return s, nil
}

func compareValidators(a, b Validator) int {
	return cmp.Or(cmp.Compare(b.Power, a.Power), bytes.Compare(a.Address[:], b.Address[:]))
}

// Len returns the number of validators.
func (s *ValidatorSet) Len() int { return len(s.validators) }

// At returns the validator at index i, which must be less than Len.
func (s *ValidatorSet) At(i int) Validator { return s.validators[i] }

// IndexOf returns the index of the validator with address a, if there is one.
func (s *ValidatorSet) IndexOf(a Address) (int, bool) {
	i, ok := s.indexes[a]
	return i, ok
}

// TotalPower returns the sum of the validators' powers.
func (s *ValidatorSet) TotalPower() int64 { return s.totalPower }

// Hash returns the Merkle root of the keys and powers. It leaves out priorities.
func (s *ValidatorSet) Hash() Hash { return s.hash }

// Proposer returns the validator whose turn it is.
func (s *ValidatorSet) Proposer() Validator { return s.validators[s.proposer] }

func (s *ValidatorSet) exceedsOneThird(power int64) bool { return 3*power > s.totalPower }

func (s *ValidatorSet) exceedsTwoThirds(power int64) bool { return 3*power > 2*s.totalPower }

// signer returns the validator that a vote names, by index and address alike.
func (s *ValidatorSet) signer(v *Vote) (*Validator, error) {
	if v.ValidatorIndex < 0 || int(v.ValidatorIndex) >= len(s.validators) {
		return nil, fmt.Errorf("validator index %d is out of range in a set of %d", v.ValidatorIndex, len(s.validators))
	}
	val := &s.validators[v.ValidatorIndex]
	if val.Address != v.ValidatorAddress {
		return nil, fmt.Errorf("validator %d has address %v, not %v", v.ValidatorIndex, val.Address, v.ValidatorAddress)
	}
	return val, nil
}

// Update returns the set after the changes, whose order does not matter. It
// does not rotate: the proposer stays, unless it is removed.
func (s *ValidatorSet) Update(changes []ValidatorUpdate) (*ValidatorSet, error) {
	if len(changes) == 0 {
		return s, nil
	}
	next, err := s.apply(changes)
	if err != nil {
		return nil, err
	}
	var stays bool
	if next.proposer, stays = next.IndexOf(s.Proposer().Address); !stays {
		next.proposer = next.highestPriority()
	}
	return next, nil
}

func (s *ValidatorSet) apply(changes []ValidatorUpdate) (*ValidatorSet, error) {
	vals := slices.Clone(s.validators)
	seen := make(map[Address]bool, len(changes))
	var removedPower int64
	for _, c := range changes {
		address := c.PubKey.Address()
		if seen[address] {
			return nil, fmt.Errorf("validator %v is listed twice", address)
		}
		seen[address] = true
		switch i, known := s.indexes[address]; {
		case known:
			if c.Power == 0 {
				removedPower += vals[i].Power
			}
			vals[i].Power = c.Power
		case c.Power == 0:
			return nil, fmt.Errorf("validator %v cannot be removed: it is not in the set", address)
		default:
			vals = append(vals, Validator{Address: address, PubKey: c.PubKey, Power: c.Power})
		}
	}
	vals = slices.DeleteFunc(vals, func(v Validator) bool { return v.Power == 0 })
	slices.SortFunc(vals, compareValidators)
	next, err := indexValidators(vals)
	if err != nil {
		return nil, err
	}

	// A newcomer starts at the back, so that leaving and rejoining gains no turns.
	power := next.totalPower + removedPower
	for i := range vals {
		if _, known := s.indexes[vals[i].Address]; !known {
			vals[i].Priority = -(power + power/8)
		}
	}
	next.normalizePriorities()
	return next, nil
}

// ToProto returns the set's message, which is nil for a nil set.
func (s *ValidatorSet) ToProto() *pb.ValidatorSet {
	if s == nil {
		return nil
	}
	p := &pb.ValidatorSet{Validators: make([]*pb.Validator, len(s.validators)), ProposerIndex: uint32(s.proposer)}
	for i, v := range s.validators {
		p.Validators[i] = &pb.Validator{PubKey: bytes.Clone(v.PubKey[:]), Power: v.Power, Priority: v.Priority}
	}
	return p
}

// ValidatorSetFromProto returns the valid set in p, with its priorities and proposer.
func ValidatorSetFromProto(p *pb.ValidatorSet) (*ValidatorSet, error) {
	if p == nil {
		return nil, errors.New("validator set is missing")
	}
	var d decoder
	vals := make([]Validator, len(p.Validators))
	for i, v := range p.Validators {
		var key PubKey
		d.fill("public key", key[:], v.GetPubKey())
		vals[i] = Validator{Address: key.Address(), PubKey: key, Power: v.GetPower(), Priority: v.GetPriority()}
	}
	s, err := indexValidators(vals)
	d.check(err)
	if !slices.IsSortedFunc(vals, compareValidators) {
		d.check(errors.New("validators are out of order"))
	}
	if uint64(p.ProposerIndex) >= uint64(len(vals)) {
		d.check(fmt.Errorf("proposer index %d is out of range", p.ProposerIndex))
	}
	if d.err != nil {
		return nil, fmt.Errorf("validator set: %w", d.err)
	}
	s.proposer = int(p.ProposerIndex)
	return s, nil
}

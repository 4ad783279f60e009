package chain

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
)

// SigFlag says what a commit holds for one validator.
type SigFlag uint8

// The flags, numbered as in the commit's hash.
const (
	SigAbsent SigFlag = 1 // no precommit, or one for another block
	SigCommit SigFlag = 2 // a precommit for the block
	SigNil    SigFlag = 3 // a precommit for nil
)

// CommitSig is one validator's entry in a commit. An absent entry has only its flag.
type CommitSig struct {
	Flag               SigFlag
	ValidatorAddress   Address
	Timestamp          time.Time
	Signature          Signature
	Extension          []byte
	ExtensionSignature []byte
}

func (s CommitSig) extended() bool { return len(s.Extension) > 0 || len(s.ExtensionSignature) > 0 }

func (s CommitSig) validate() error {
	switch s.Flag {
	case SigAbsent:
		if s.ValidatorAddress != (Address{}) || !s.Timestamp.IsZero() || s.Signature != (Signature{}) || s.extended() {
			return errors.New("an absent entry is not empty")
		}
		return nil
	case SigCommit, SigNil:
		return cmp.Or(
			validateTime("timestamp", s.Timestamp),
			validateExtension(s.Flag == SigCommit, s.Extension, s.ExtensionSignature),
		)
	}
	return fmt.Errorf("unknown flag %d", s.Flag)
}

// Commit is the precommits that decided a block. With their extensions it is
// ABCI's extended commit; the last commit in a head never has them. The zero
// value is the empty commit that precedes the first block.
type Commit struct {
	Height     int64
	Round      int32
	BlockID    BlockID
	Signatures []CommitSig // by validator index
}

func (c *Commit) empty() bool {
	return c.Height == 0 && c.Round == 0 && c.BlockID.IsZero() && len(c.Signatures) == 0
}

// validate checks that the commit is well formed. It does not check signatures.
func (c *Commit) validate() error {
	if c.empty() {
		return nil
	}
	if err := cmp.Or(validateHeightAndRound(c.Height, c.Round), c.BlockID.Validate()); err != nil {
		return err
	}
	if c.BlockID.IsZero() {
		return errors.New("block id is missing")
	}
	if n := len(c.Signatures); n == 0 || n > MaxValidators {
		return fmt.Errorf("%d entries, want 1 to %d", n, MaxValidators)
	}
	for i, s := range c.Signatures {
		if err := s.validate(); err != nil {
			return fmt.Errorf("entry %d: %w", i, err)
		}
	}
	return nil
}

// Hash returns the Merkle root of the entries. It covers neither their
// extensions nor the commit's height, round and block id.
func (c *Commit) Hash() Hash {
	var t merkleTree
	for i := range c.Signatures {
		s := &c.Signatures[i]
		b := appendVarint(t.leaf(), 1, int64(s.Flag))
		if s.Flag == SigAbsent {
			t.add(appendTime(b, 3, time.Time{}))
			continue
		}
		b = appendBytes(b, 2, s.ValidatorAddress[:])
		b = appendTime(b, 3, s.Timestamp)
		t.add(appendBytes(b, 4, s.Signature[:]))
	}
	return t.root()
}

// Vote returns the precommit of the validator at index, or nil if there is none.
func (c *Commit) Vote(index int) *Vote {
	if index < 0 || index >= len(c.Signatures) || c.Signatures[index].Flag == SigAbsent {
		return nil
	}
	s := &c.Signatures[index]
	v := &Vote{
		Type:               Precommit,
		Height:             c.Height,
		Round:              c.Round,
		Timestamp:          s.Timestamp,
		ValidatorAddress:   s.ValidatorAddress,
		ValidatorIndex:     int32(index),
		Signature:          s.Signature,
		Extension:          s.Extension,
		ExtensionSignature: s.ExtensionSignature,
	}
	if s.Flag == SigCommit {
		v.BlockID = c.BlockID
	}
	return v
}

// WithoutExtensions returns the commit as it goes into a head. That is c itself
// if c is nil or has no extensions.
func (c *Commit) WithoutExtensions() *Commit {
	if c == nil || !slices.ContainsFunc(c.Signatures, CommitSig.extended) {
		return c
	}
	plain := *c
	plain.Signatures = slices.Clone(c.Signatures)
	for i := range plain.Signatures {
		plain.Signatures[i].Extension, plain.Signatures[i].ExtensionSignature = nil, nil
	}
	return &plain
}

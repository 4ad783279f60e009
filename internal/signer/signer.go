// Package signer signs a validator's proposals and votes, and never signs two
// different ones for the same height, round and step, whatever crashes happen
// in between. What it signs is on disk before the signature is released.
package signer

import (
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
)

var errClosed = errors.New("signer is closed")

// Signer holds a validator's key and its sign state. It is for one goroutine at
// a time, and its owner must keep other processes away from the state file.
type Signer struct {
	key     chain.PrivKey
	chainID string
	owner   owner
	path    string
	file    *stateFile
	memory  memory // always durable
	err     error  // once set, nothing more is signed
}

// Create writes the sign state of a key that has signed nothing. If there is
// one at path already, the error matches [os.ErrExist].
func Create(fs vfs.FS, path string) error {
	if err := createStateFile(fs, path); err != nil {
		return fmt.Errorf("create sign state %s: %w", path, err)
	}
	return nil
}

// Open returns the signer whose state is at path. If there is none, the error
// matches [os.ErrNotExist].
func Open(fs vfs.FS, path string, key chain.PrivKey, chainID string) (*Signer, error) {
	me, err := newOwner(key.PubKey(), chainID)
	if err != nil {
		return nil, err
	}
	file, remembered, err := openStateFile(fs, path, me)
	if err != nil {
		return nil, fmt.Errorf("sign state %s: %w", path, err)
	}
	return &Signer{key: key, chainID: chainID, owner: me, path: path, file: file, memory: remembered}, nil
}

// PubKey returns the validator's public key.
func (s *Signer) PubKey() chain.PubKey { return s.key.PubKey() }

// SignProposal fills in the signature of p. If the signer remembers a proposal
// that differs at most in its timestamp, p gets that timestamp and signature.
// Anything else that is not after the last message is [chain.ErrSignRefused].
func (s *Signer) SignProposal(p *chain.Proposal) error {
	if err := p.Validate(); err != nil {
		return fmt.Errorf("cannot sign a malformed proposal: %w", err)
	}
	m, err := s.sign(proposalMessage(p), p.SignBytes(s.chainID))
	if err != nil {
		return err
	}
	p.Timestamp, p.Signature = m.timestamp(), m.Signature
	return nil
}

// SignVote fills in the signature of v, by the rules of SignProposal. If extend
// is set and v is a precommit for a block, it signs the extension too. That may
// differ each time, since an application need not extend deterministically.
func (s *Signer) SignVote(v *chain.Vote, extend bool) error {
	signed := *v
	signed.ExtensionSignature = nil
	if extend && v.Type == chain.Precommit && !v.BlockID.IsZero() {
		signature := s.key.Sign(v.ExtensionSignBytes(s.chainID))
		signed.ExtensionSignature = signature[:]
	}
	if err := signed.Validate(); err != nil {
		return fmt.Errorf("cannot sign a malformed vote: %w", err)
	}
	m, err := s.sign(voteMessage(v), v.SignBytes(s.chainID))
	if err != nil {
		return err
	}
	v.Timestamp, v.Signature, v.ExtensionSignature = m.timestamp(), m.Signature, signed.ExtensionSignature
	return nil
}

// sign returns m signed, or the message like it that was signed before.
func (s *Signer) sign(m message, signBytes []byte) (message, error) {
	if s.err != nil {
		return message{}, s.err
	}
	if first, ok := s.memory.find(m); ok {
		return first, nil
	}
	if last := s.memory.last(); m.Position.compare(last) <= 0 {
		return message{}, fmt.Errorf("%w the %v: it has already signed the %v", chain.ErrSignRefused, m.Position, last)
	}
	m.Signature = s.key.Sign(signBytes)
	next := s.memory.with(m)
	if err := s.file.save(state{Owner: s.owner, Memory: next}); err != nil {
		// The disk may or may not hold m now. Only a fresh Open can tell.
		s.err = fmt.Errorf("sign state %s: %w", s.path, err)
		return message{}, s.err
	}
	s.memory = next
	return m, nil
}

// Recall returns the votes that the signer remembers at height, oldest first
// and without extensions: its latest precommit for a block, which is its lock,
// and its votes of the last round in which it voted.
func (s *Signer) Recall(height int64) []chain.Vote {
	var votes []chain.Vote
	for _, m := range s.memory.votes() {
		if m.Position.Height == height {
			votes = append(votes, m.vote(s.PubKey().Address()))
		}
	}
	return votes
}

// Close closes the state file. The signer signs nothing afterwards.
func (s *Signer) Close() error {
	if s.file == nil {
		return nil
	}
	err := s.file.Close()
	s.file, s.err = nil, errClosed
	return err
}

package signer

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// signedExtension saves asking the key twice for one extension.
type signedExtension struct {
	of        chain.Hash // of the sign bytes
	signature []byte
}

// SignProposal fills in the signature of p. If the signer remembers a proposal
// that differs at most in its timestamp, p gets that timestamp and signature.
// Anything else that is not after the last message is [chain.ErrSignRefused].
func (s *Signer) SignProposal(p *chain.Proposal) error {
	if err := p.Validate(); err != nil {
		return fmt.Errorf("cannot sign a malformed proposal: %w", err)
	}
	m, err := s.sign(proposalMessage(p), "", func(m message) (message, error) {
		if m.isSigned() {
			return m, nil
		}
		asked := *p
		asked.Timestamp, asked.Signature = m.timestamp(), chain.Signature{}
		err := s.key.SignProposal(&asked)
		return m.signed(asked.Timestamp, asked.Signature), err
	})
	if err != nil {
		return err
	}
	p.Timestamp, p.Signature = m.timestamp(), m.Signature
	return nil
}

// SignVote fills in the signature of v, by the rules of SignProposal. If extend
// is set and v is a precommit for a block, it signs the extension too. That may
// differ each time, since an application need not extend deterministically.
func (s *Signer) SignVote(v *chain.Vote, extend bool) error { return s.signVote(v, extend, "") }

// SignLock is SignVote for a precommit for a block, and keeps those of polka that
// are prevotes for it in its round. A repeat without any keeps the stored ones.
func (s *Signer) SignLock(v *chain.Vote, extend bool, polka []*chain.Vote) error {
	if !voteMessage(v).isLock() {
		return errors.New("cannot lock with anything but a precommit for a block")
	}
	if len(polka) > chain.MaxValidators {
		return fmt.Errorf("cannot keep %d prevotes; the limit is %d", len(polka), chain.MaxValidators)
	}
	return s.signVote(v, extend, newProof(v, polka))
}

func (s *Signer) signVote(v *chain.Vote, extend bool, polka proof) error {
	wanted := voteMessage(v)
	extend = extend && wanted.isLock()
	draft := *v
	draft.ExtensionSignature = nil
	var extension signedExtension
	if extend {
		draft.ExtensionSignature = make([]byte, len(chain.Signature{}))
		extension.of = sha256.Sum256(v.ExtensionSignBytes(""))
	}
	if err := draft.Validate(); err != nil {
		return fmt.Errorf("cannot sign a malformed vote: %w", err)
	}
	m, err := s.sign(wanted, polka, func(m message) (message, error) {
		if m.isSigned() && (!extend || extension.of == s.extension.of) {
			return m, nil
		}
		asked := *v
		asked.Timestamp, asked.Signature, asked.ExtensionSignature = m.timestamp(), chain.Signature{}, nil
		if err := s.key.SignVote(&asked, extend); err != nil {
			return m, err
		}
		if extend {
			s.extension = signedExtension{extension.of, asked.ExtensionSignature}
		}
		if m.isSigned() {
			return m, nil
		}
		return m.signed(asked.Timestamp, asked.Signature), nil
	})
	if err != nil {
		return err
	}
	v.Timestamp, v.Signature, v.ExtensionSignature = m.timestamp(), m.Signature, nil
	if extend {
		v.ExtensionSignature = bytes.Clone(s.extension.signature)
	}
	return nil
}

// sign records the intent to sign wanted, or finds the message like it that is
// recorded, and has complete get from the key whatever that still lacks.
func (s *Signer) sign(wanted message, polka proof, complete func(message) (message, error)) (message, error) {
	if s.err != nil {
		return message{}, s.err
	}
	before := s.state
	m, next, err := before.intend(wanted, polka)
	if err != nil {
		return message{}, fmt.Errorf("%w the %v: %w", chain.ErrSignRefused, wanted.Position, err)
	}
	if next != before {
		if err := s.save(next); err != nil {
			return message{}, err
		}
		s.history.add(m)
	}
	signed, keyErr := complete(m)
	if keyErr == nil && signed != m {
		s.state.Memory.replace(m, signed)
		s.history.complete(m, signed)
	}
	// Also when the key has failed, since it may have signed all the same.
	if s.state != before {
		if err := s.orFail(s.file.mirror(s.state)); err != nil {
			return message{}, err
		}
	}
	return signed, keyErr
}

// intend returns the message to sign in answer to wanted, and the state that must
// be durable first.
func (s state) intend(wanted message, polka proof) (message, state, error) {
	m, isRepeat := s.Memory.find(wanted)
	switch now, last := s.standing(), s.Memory.last(); {
	case now.Doubt != signing.NoDoubt:
		return m, s, errors.New("the key may have signed more than its record shows")
	case !isRepeat && wanted.Position.compare(last) <= 0:
		return m, s, fmt.Errorf("it has already signed the %v", last)
	case wanted.Position.Height < now.Lowest:
		return m, s, fmt.Errorf("the key may have signed at any height below %d", now.Lowest)
	case isRepeat && !m.isSigned() && m.Position.compare(s.Learned) <= 0:
		return m, s, fmt.Errorf("another node has signed the %v with this key", s.Learned)
	case !isRepeat:
		m, s = wanted, s.with(wanted)
	}
	if polka != "" && m == s.Memory.Lock {
		s.proof = polka
	}
	return m, s, nil
}

package signer

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

var errInDoubt = errors.New("the key may have signed more than its record shows")

// signedExtension saves asking the key twice for one extension.
type signedExtension struct {
	of        chain.Hash // of the sign bytes
	signature []byte
}

// request is a proposal or a vote that is to be signed.
type request struct {
	wanted    message
	polka     proof
	extension chain.Hash // of the extension's sign bytes; zero if there is none to sign

	// ask has the key sign what the record has for wanted, and touches nothing else.
	ask  func(context.Context, message) (answer, error)
	fill func(answer) // gives the caller its signatures
}

type answer struct {
	message
	extension signedExtension
}

// SignProposal fills in the signature of p. If the signer remembers a proposal
// that differs at most in its timestamp, p gets that timestamp and signature.
// Anything else that is not after the last message is [chain.ErrSignRefused].
// What a remote key has to be asked for is a [*signing.Pending].
func (s *Signer) SignProposal(p *chain.Proposal) error {
	if err := p.Validate(); err != nil {
		return fmt.Errorf("cannot sign a malformed proposal: %w", err)
	}
	return s.sign(request{
		wanted: proposalMessage(p),
		ask: func(ctx context.Context, m message) (answer, error) {
			asked := *p
			asked.Timestamp, asked.Signature = m.timestamp(), chain.Signature{}
			err := s.key.SignProposal(ctx, &asked)
			return answer{message: m.signed(asked.Timestamp, asked.Signature)}, err
		},
		fill: func(a answer) { p.Timestamp, p.Signature = a.timestamp(), a.Signature },
	})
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
	var extension chain.Hash
	if extend {
		draft.ExtensionSignature = make([]byte, len(chain.Signature{}))
		extension = sha256.Sum256(v.ExtensionSignBytes(""))
	}
	if err := draft.Validate(); err != nil {
		return fmt.Errorf("cannot sign a malformed vote: %w", err)
	}
	return s.sign(request{
		wanted: wanted, polka: polka, extension: extension,
		ask: func(ctx context.Context, m message) (answer, error) {
			asked := *v
			asked.Timestamp, asked.Signature, asked.ExtensionSignature = m.timestamp(), chain.Signature{}, nil
			err := s.key.SignVote(ctx, &asked, extend)
			if !m.isSigned() {
				m = m.signed(asked.Timestamp, asked.Signature)
			}
			return answer{m, signedExtension{extension, asked.ExtensionSignature}}, err
		},
		fill: func(a answer) {
			if v.Timestamp, v.Signature, v.ExtensionSignature = a.timestamp(), a.Signature, nil; extend {
				v.ExtensionSignature = bytes.Clone(a.extension.signature)
			}
		},
	})
}

// sign records the intent to sign, or finds the message like it that is recorded,
// and gets from the key whatever that still lacks.
func (s *Signer) sign(r request) error {
	if s.err != nil {
		return s.err
	}
	before := s.state
	m, next, err := before.intend(r.wanted, r.polka)
	if err != nil {
		return fmt.Errorf("%w the %v: %w", chain.ErrSignRefused, r.wanted.Position, err)
	}
	if next != before {
		if err := s.save(next); err != nil {
			return err
		}
		s.history.add(m)
	}
	signed := answer{m, s.extension}
	switch {
	case m.isSigned() && (r.extension == chain.Hash{} || r.extension == s.extension.of):
	case s.isRemote:
		err = s.askLater(r, m)
	default:
		if signed, err = r.ask(context.Background(), m); err == nil {
			s.keep(m, signed)
		}
	}
	if err := cmp.Or(s.mirrorSince(before), err); err != nil {
		return err
	}
	r.fill(signed)
	return nil
}

// keep takes the key's answer to m into memory.
func (s *Signer) keep(m message, a answer) {
	if a.message != m {
		s.state.Memory.replace(m, a.message)
		s.history.complete(m, a.message)
	}
	if a.extension.signature != nil {
		s.extension = a.extension
	}
}

func (s *Signer) mirrorSince(before state) error {
	if s.state == before {
		return nil
	}
	return s.orFail(s.file.mirror(s.state))
}

// intend returns the message to sign in answer to wanted, and the state that must
// be durable first.
func (s state) intend(wanted message, polka proof) (message, state, error) {
	m, isRepeat := s.Memory.find(wanted)
	switch now, last := s.standing(), s.Memory.last(); {
	case now.Doubt != signing.NoDoubt:
		return m, s, errInDoubt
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

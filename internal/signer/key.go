package signer

import (
	"fmt"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/rowcast/rowcast/chain"
)

// Key makes signatures, in this process or another. It may change a message's
// timestamp, and nothing else of its answer is used but the signatures. It fails
// with [chain.ErrSignRefused] or signing.ErrAway if the node can carry on.
type Key interface {
	PubKey() chain.PubKey
	SignProposal(*chain.Proposal) error
	// SignVote signs the extension too if extend is set.
	SignVote(v *chain.Vote, extend bool) error
}

// Local returns a Key that signs whatever it is given.
func Local(key chain.PrivKey, chainID string) Key { return local{key, chainID} }

type local struct {
	key     chain.PrivKey
	chainID string
}

func (l local) PubKey() chain.PubKey { return l.key.PubKey() }

func (l local) SignProposal(p *chain.Proposal) error {
	p.Signature = l.key.Sign(p.SignBytes(l.chainID))
	return nil
}

func (l local) SignVote(v *chain.Vote, extend bool) error {
	v.Signature = l.key.Sign(v.SignBytes(l.chainID))
	if extend {
		signature := l.key.Sign(v.ExtensionSignBytes(l.chainID))
		v.ExtensionSignature = signature[:]
	}
	return nil
}

var errBadAnswer = fmt.Errorf("%w: the key's answer is not a valid signature of what it was asked", chain.ErrSignRefused)

// checked is a Key of another process, whose answers are not taken on trust.
type checked struct {
	Key
	public  chain.PubKey
	chainID string
}

func (c checked) SignProposal(p *chain.Proposal) error {
	answer := *p
	if err := c.Key.SignProposal(&answer); err != nil {
		return err
	}
	p.Timestamp, p.Signature = answer.Timestamp, answer.Signature
	if p.Validate() != nil || !c.verifies(p.SignBytes(c.chainID), p.Signature[:]) {
		return errBadAnswer
	}
	return nil
}

func (c checked) SignVote(v *chain.Vote, extend bool) error {
	answer := *v
	if err := c.Key.SignVote(&answer, extend); err != nil {
		return err
	}
	v.Timestamp, v.Signature = answer.Timestamp, answer.Signature
	if extend { // some signers sign an extension unasked
		v.ExtensionSignature = answer.ExtensionSignature
	}
	if v.Validate() != nil || !c.verifies(v.SignBytes(c.chainID), v.Signature[:]) ||
		extend && !c.verifies(v.ExtensionSignBytes(c.chainID), v.ExtensionSignature) {
		return errBadAnswer
	}
	return nil
}

// verifies goes by the same rules as the peers will.
func (c checked) verifies(message, signature []byte) bool {
	return ed25519.VerifyWithOptions(c.public[:], message, signature, &ed25519.Options{Verify: ed25519.VerifyOptionsZIP_215})
}

package signer

import (
	"context"
	"fmt"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/rowcast/rowcast/chain"
)

// Key makes signatures. Any but a [Local] one is remote: it may be slow, fail or lie.
// It may change a message's timestamp, and nothing else of its answer is used but
// the signatures. An error is an outage, unless it is [chain.ErrSignRefused].
type Key interface {
	PubKey() chain.PubKey
	// Reach says at once why there is no use in asking, if so. It may be called at any time.
	Reach() error
	SignProposal(context.Context, *chain.Proposal) error
	// SignVote signs the extension too if extend is set.
	SignVote(ctx context.Context, v *chain.Vote, extend bool) error
}

// Local returns a Key that signs whatever it is given.
func Local(key chain.PrivKey, chainID string) Key { return local{key, chainID} }

type local struct {
	key     chain.PrivKey
	chainID string
}

func (l local) PubKey() chain.PubKey { return l.key.PubKey() }

func (local) Reach() error { return nil }

func (l local) SignProposal(_ context.Context, p *chain.Proposal) error {
	p.Signature = l.key.Sign(p.SignBytes(l.chainID))
	return nil
}

func (l local) SignVote(_ context.Context, v *chain.Vote, extend bool) error {
	v.Signature = l.key.Sign(v.SignBytes(l.chainID))
	if extend {
		signature := l.key.Sign(v.ExtensionSignBytes(l.chainID))
		v.ExtensionSignature = signature[:]
	}
	return nil
}

var (
	errBadAnswer   = fmt.Errorf("%w: its answer is not the key's signature of what it was asked", chain.ErrSignRefused)
	errNoExtension = fmt.Errorf("%w the vote extension; TMKMS needs sign_extensions = true", chain.ErrSignRefused)
)

// Checked returns a Key that takes none of key's answers on trust. A bad one is a refusal.
func Checked(key Key, chainID string) Key { return checked{key, key.PubKey(), chainID} }

type checked struct {
	Key
	public  chain.PubKey
	chainID string
}

func (c checked) SignProposal(ctx context.Context, p *chain.Proposal) error {
	answer := *p
	if err := c.Key.SignProposal(ctx, &answer); err != nil {
		return err
	}
	signed := *p
	signed.Timestamp, signed.Signature = answer.Timestamp.UTC(), answer.Signature
	if signed.Validate() != nil || !c.verifies(signed.SignBytes(c.chainID), signed.Signature[:]) {
		return errBadAnswer
	}
	*p = signed
	return nil
}

func (c checked) SignVote(ctx context.Context, v *chain.Vote, extend bool) error {
	answer := *v
	if err := c.Key.SignVote(ctx, &answer, extend); err != nil {
		return err
	}
	signed := *v
	signed.Timestamp, signed.Signature = answer.Timestamp.UTC(), answer.Signature
	if extend { // some signers sign an extension unasked
		signed.ExtensionSignature = answer.ExtensionSignature
	}
	switch {
	case !c.verifies(signed.SignBytes(c.chainID), signed.Signature[:]):
		return errBadAnswer
	case extend && len(signed.ExtensionSignature) == 0:
		return errNoExtension
	case signed.Validate() != nil, extend && !c.verifies(signed.ExtensionSignBytes(c.chainID), signed.ExtensionSignature):
		return errBadAnswer
	}
	*v = signed
	return nil
}

// verifies goes by the same rules as the peers will.
func (c checked) verifies(message, signature []byte) bool {
	return ed25519.VerifyWithOptions(c.public[:], message, signature, &ed25519.Options{Verify: ed25519.VerifyOptionsZIP_215})
}

package node

import (
	"context"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/privval"
)

// Signer is a key store that has a validator's private key. The node's sign state
// stands in front of it, so it may sign whatever it is given.
//
// It gets one call at a time, which must return once ctx has ended: that is after
// 5 s, or when the node stops. No commit waits for it. Every signature is verified, and
// after an error or a bad one it is asked the same again for as long as that is of use.
type Signer interface {
	// PubKey is called once.
	PubKey() chain.PubKey
	// SignProposal sets p.Signature to the signature of p.SignBytes(chainID). It may
	// first change p.Timestamp, to repeat a signature that it has made.
	SignProposal(ctx context.Context, chainID string, p *chain.Proposal) error
	// SignVote is the same for a vote. If extend is set, it also sets v.ExtensionSignature
	// to the signature of v.ExtensionSignBytes(chainID).
	SignVote(ctx context.Context, chainID string, v *chain.Vote, extend bool) error
}

// WithSigner has s sign in place of the home's key. Config.Signer.Listen must be empty.
func WithSigner(s Signer) Option { return func(n *Node) { n.keyStore = s } }

// embeddedKey is a Signer as the sign state takes it.
type embeddedKey struct {
	store   Signer
	public  chain.PubKey
	chainID string
}

func (k embeddedKey) PubKey() chain.PubKey { return k.public }

func (embeddedKey) Reach() error { return nil }

func (k embeddedKey) SignProposal(ctx context.Context, p *chain.Proposal) error {
	ctx, cancel := context.WithTimeout(ctx, privval.Timeout)
	defer cancel()
	return k.store.SignProposal(ctx, k.chainID, p)
}

func (k embeddedKey) SignVote(ctx context.Context, v *chain.Vote, extend bool) error {
	ctx, cancel := context.WithTimeout(ctx, privval.Timeout)
	defer cancel()
	return k.store.SignVote(ctx, k.chainID, v, extend)
}

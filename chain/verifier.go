package chain

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/cache"
)

const (
	// cachedSignatures covers one round of the largest set: two votes and an
	// extension from each validator.
	cachedSignatures = 4 * MaxValidators
	cachedKeys       = 4096
)

// Verifier checks one chain's signatures by the rules of ZIP-215, under which
// single and batched checks always agree. It remembers recent good signatures,
// so a vote seen twice, or again in a commit, is checked once. It is safe for
// concurrent use.
type Verifier struct {
	chainID string
	options *ed25519.Options
	keys    *cache.Verifier
	good    *lru.Cache[Hash, struct{}] // by claim.digest
}

// NewVerifier returns a verifier for the given chain.
func NewVerifier(chainID string) *Verifier {
	good, _ := lru.New[Hash, struct{}](cachedSignatures) // fails only for a size below 1
	return &Verifier{
		chainID: chainID,
		options: &ed25519.Options{Verify: ed25519.VerifyOptionsZIP_215},
		keys:    cache.NewVerifier(cache.NewLRUCache(cachedKeys)),
		good:    good,
	}
}

// Vote checks that v is well formed and signed by the validator it names. If
// extensions are enabled, a precommit for a block must have a signed extension.
// No other vote may have one.
func (f *Verifier) Vote(v *Vote, vals *ValidatorSet, extensions bool) error {
	claims, err := f.appendClaims(nil, v, vals, extensions)
	if err != nil {
		return err
	}
	return f.check(claims)
}

// Proposal checks that p is well formed and signed by proposer.
func (f *Verifier) Proposal(p *Proposal, proposer PubKey) error {
	if err := p.Validate(); err != nil {
		return err
	}
	c := claim{what: "proposal", key: proposer, signature: p.Signature, message: p.SignBytes(f.chainID)}
	return f.check([]claim{c})
}

// Commit checks that over two thirds of vals precommitted the block id at
// height. Every entry must pass [Verifier.Vote], needed for the quorum or not.
func (f *Verifier) Commit(c *Commit, vals *ValidatorSet, height int64, id BlockID, extensions bool) error {
	if c == nil {
		return errors.New("commit is missing")
	}
	if err := c.validate(); err != nil {
		return fmt.Errorf("commit: %w", err)
	}
	switch {
	case c.Height != height:
		return fmt.Errorf("commit is for height %d, want %d", c.Height, height)
	case c.BlockID != id:
		return fmt.Errorf("commit is for block %v, want %v", c.BlockID, id)
	case len(c.Signatures) != vals.Len():
		return fmt.Errorf("commit has %d entries for %d validators", len(c.Signatures), vals.Len())
	}
	claims := make([]claim, 0, vals.Len())
	var power int64
	for i := range c.Signatures {
		v := c.Vote(i)
		if v == nil {
			continue
		}
		var err error
		if claims, err = f.appendClaims(claims, v, vals, extensions); err != nil {
			return fmt.Errorf("commit: entry %d: %w", i, err)
		}
		if v.BlockID == id {
			power += vals.At(i).Power
		}
	}
	if !vals.exceedsTwoThirds(power) {
		return fmt.Errorf("commit has power %d of %d, not over two thirds", power, vals.TotalPower())
	}
	if err := f.check(claims); err != nil {
		return fmt.Errorf("commit: %w", err)
	}
	return nil
}

// Remember checks the signatures of many commits in one batch, which is cheaper
// than one commit at a time, and if all are good remembers them for
// [Verifier.Commit]. It gives no verdict, so vals may be a guess: signers that
// it lacks are skipped.
func (f *Verifier) Remember(commits []*Commit, vals *ValidatorSet) {
	var claims []claim
	seen := make(map[Signature]bool)
	for _, c := range commits {
		for i, sig := range c.Signatures {
			index, known := vals.IndexOf(sig.ValidatorAddress)
			if !known || sig.Flag == SigAbsent || seen[sig.Signature] {
				continue
			}
			seen[sig.Signature] = true
			v := c.Vote(i)
			v.ValidatorIndex = int32(index)
			if more, err := f.appendClaims(claims, v, vals, len(v.ExtensionSignature) > 0); err == nil {
				claims = more
			}
		}
	}
	_ = f.check(claims) // a bad signature is found again when it matters
}

// claim is a signature that has yet to be checked.
type claim struct {
	what      string
	key       PubKey
	signature Signature
	message   []byte
	digest    Hash // of the three fields above; set by check
}

func (c *claim) error() error {
	return fmt.Errorf("%s of validator %v has a bad signature", c.what, c.key.Address())
}

// appendClaims checks all of a vote but its signatures, and appends those.
func (f *Verifier) appendClaims(claims []claim, v *Vote, vals *ValidatorSet, extensions bool) ([]claim, error) {
	val, err := vals.signer(v)
	if err != nil {
		return nil, err
	}
	if err := v.Validate(); err != nil {
		return nil, err
	}
	claims = append(claims, claim{what: v.Type.String(), key: val.PubKey, signature: v.Signature, message: v.SignBytes(f.chainID)})
	switch has, needs := len(v.ExtensionSignature) > 0, extensions && v.extendable(); {
	case has && needs:
		signature := Signature(v.ExtensionSignature)
		claims = append(claims, claim{what: "extension", key: val.PubKey, signature: signature, message: v.ExtensionSignBytes(f.chainID)})
	case has:
		return nil, errors.New("precommit has an extension where none is allowed")
	case needs:
		return nil, errors.New("precommit has no extension signature")
	}
	return claims, nil
}

// check returns an error for the first claim that is false. It overwrites claims.
func (f *Verifier) check(claims []claim) error {
	hasher, unknown := sha256.New(), claims[:0]
	for i := range claims {
		c := &claims[i]
		hasher.Reset()
		hasher.Write(c.key[:])
		hasher.Write(c.signature[:])
		hasher.Write(c.message)
		hasher.Sum(c.digest[:0])
		if !f.good.Contains(c.digest) {
			unknown = append(unknown, *c)
		}
	}

	switch len(unknown) {
	case 0:
	case 1:
		if c := &unknown[0]; !f.keys.VerifyWithOptions(c.key[:], c.message, c.signature[:], f.options) {
			return c.error()
		}
	default:
		batch := ed25519.NewBatchVerifierWithCapacity(len(unknown))
		for i := range unknown {
			c := &unknown[i]
			f.keys.AddWithOptions(batch, c.key[:], c.message, c.signature[:], f.options)
		}
		if ok, each := batch.Verify(nil); !ok {
			return unknown[slices.Index(each, false)].error()
		}
	}
	for i := range unknown {
		f.good.Add(unknown[i].digest, struct{}{})
	}
	return nil
}

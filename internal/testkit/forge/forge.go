// Package forge attacks light clients for tests. It uses CometBFT's types, hashes
// and sign bytes alone, so that ours are checked against them.
package forge

import (
	"bytes"
	"slices"

	"github.com/cometbft/cometbft/crypto/tmhash"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet"
)

// Lunatic returns the genuine block with another app hash, and with the signers
// for its only validators.
func Lunatic(genuine *types.LightBlock, signers ...chain.PrivKey) *types.LightBlock {
	b := clone(genuine)
	var validators []*types.Validator
	for _, key := range signers {
		validators = append(validators, types.NewValidator(comet.PubKey(key.PubKey()), 7))
	}
	b.ValidatorSet, b.AppHash = types.NewValidatorSet(validators), []byte("stolen")
	return Sign(b, signers...)
}

// Rival returns the genuine block with other data. In the round of the genuine
// commit that is equivocation, and in any other, amnesia.
func Rival(genuine *types.LightBlock, round int32, signers ...chain.PrivKey) *types.LightBlock {
	b := clone(genuine)
	b.DataHash, b.Commit.Round = tmhash.Sum(b.DataHash), round
	return Sign(b, signers...)
}

func clone(b *types.LightBlock) *types.LightBlock {
	return &types.LightBlock{SignedHeader: &types.SignedHeader{Header: new(*b.Header), Commit: b.Commit.Clone()}, ValidatorSet: b.ValidatorSet.Copy()}
}

// Sign names b's validators in its header, and gives it a new commit in the same
// round, whose block ID no square has. It returns b.
func Sign(b *types.LightBlock, signers ...chain.PrivKey) *types.LightBlock {
	b.ValidatorsHash = b.ValidatorSet.Hash()
	id := types.BlockID{Hash: b.Hash(), PartSetHeader: types.PartSetHeader{Total: 3, Hash: tmhash.Sum(nil)}}
	b.Commit = &types.Commit{Height: b.Height, Round: b.Commit.Round, BlockID: id}
	for i, v := range b.ValidatorSet.Validators {
		b.Commit.Signatures = append(b.Commit.Signatures, types.NewCommitSigAbsent())
		holder := slices.IndexFunc(signers, func(key chain.PrivKey) bool { return bytes.Equal(comet.PubKey(key.PubKey()), v.PubKey.Bytes()) })
		if holder >= 0 {
			b.Commit.Signatures[i] = types.CommitSig{BlockIDFlag: types.BlockIDFlagCommit, ValidatorAddress: v.Address, Timestamp: b.Time}
			signature := signers[holder].Sign(b.Commit.VoteSignBytes(b.ChainID, int32(i)))
			b.Commit.Signatures[i].Signature = signature[:]
		}
	}
	return b
}

// Evidence accuses the signers of forged as CometBFT does. The common block is
// the trusted one, unless the attack is lunatic.
func Evidence(forged, trusted, common *types.LightBlock) *types.LightClientAttackEvidence {
	e := &types.LightClientAttackEvidence{
		ConflictingBlock: forged, CommonHeight: common.Height, Timestamp: common.Time, TotalVotingPower: common.ValidatorSet.TotalVotingPower(),
	}
	for _, v := range e.GetByzantineValidators(common.ValidatorSet, trusted.SignedHeader) {
		e.ByzantineValidators = append(e.ByzantineValidators, v.Copy())
	}
	return e
}

// Store is what Genuine needs of a datastore.Store.
type Store interface {
	Head(height int64) (*chain.Head, error)
	Commit(height int64) (*chain.Commit, error)
	Validators(height int64) (*chain.ValidatorSet, error)
}

// Genuine returns a stored block as a light client gets it: with the commit in
// the next block, if there is one.
func Genuine(store Store, height int64) (*types.LightBlock, error) {
	head, err := store.Head(height)
	if err != nil {
		return nil, err
	}
	commit, err := store.Commit(height)
	if err != nil {
		return nil, err
	}
	if next, err := store.Head(height + 1); err == nil {
		commit = next.LastCommit
	}
	set, err := store.Validators(height)
	if err != nil {
		return nil, err
	}
	return comet.LightBlock(&head.Header, commit, set), nil
}

package comet

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
)

func attack(e *chain.Evidence) *types.LightClientAttackEvidence {
	culprits := make([]*types.Validator, len(e.Attack.Culprits))
	for i, v := range e.Attack.Culprits {
		culprits[i] = Validator(v)
	}
	forged, _ := ParseForged(e.Attack.Forged) // see Evidence
	return &types.LightClientAttackEvidence{
		ConflictingBlock: forged, CommonHeight: e.Attack.CommonHeight, ByzantineValidators: culprits,
		TotalVotingPower: e.TotalVotingPower, Timestamp: e.Timestamp,
	}
}

func parseAttack(theirs *types.LightClientAttackEvidence) (*chain.Evidence, error) {
	if theirs == nil {
		return nil, errors.New("the evidence is empty")
	}
	forged, err := EncodeForged(theirs.ConflictingBlock)
	if err == nil {
		_, err = ParseForged(forged)
	}
	if err != nil {
		return nil, err
	}
	a := &chain.Attack{Forged: forged, CommonHeight: theirs.CommonHeight}
	for i, v := range theirs.ByzantineValidators {
		if v == nil {
			return nil, fmt.Errorf("culprit %d is missing", i)
		}
		key, _ := v.PubKey.(ed25519.PubKey)
		if len(key) != len(chain.PubKey{}) || len(v.Address) != len(chain.Address{}) {
			return nil, fmt.Errorf("culprit %d needs an address and an Ed25519 key", i)
		}
		a.Culprits = append(a.Culprits, chain.Validator{
			Address: chain.Address(v.Address), PubKey: chain.PubKey(key), Power: v.VotingPower, Priority: v.ProposerPriority,
		})
	}
	e := &chain.Evidence{Attack: a, TotalVotingPower: theirs.TotalVotingPower, Timestamp: theirs.Timestamp.UTC()}
	return e, e.Validate()
}

// LightBlock converts a header with its commit and its validators.
func LightBlock(h *chain.Header, c *chain.Commit, set *chain.ValidatorSet) *types.LightBlock {
	return &types.LightBlock{SignedHeader: &types.SignedHeader{Header: new(Header(h)), Commit: Commit(c)}, ValidatorSet: ValidatorSet(set)}
}

// EncodeForged returns a block as chain.Attack has it. It may yet be malformed.
func EncodeForged(b *types.LightBlock) ([]byte, error) {
	if b == nil || b.SignedHeader == nil || b.Header == nil || b.Commit == nil || b.ValidatorSet == nil {
		return nil, errNoBlock
	}
	set := new(cmtproto.ValidatorSet)
	for _, v := range append(slices.Clone(b.ValidatorSet.Validators), b.ValidatorSet.Proposer) {
		if v == nil || v.PubKey == nil {
			return nil, errors.New("a validator of the conflicting block, or its key, is missing")
		}
		p, err := v.ToProto()
		if err != nil {
			return nil, err
		}
		set.Validators = append(set.Validators, p)
	}
	last := len(set.Validators) - 1
	set.Validators, set.Proposer = set.Validators[:last], set.Validators[last]
	return (&cmtproto.LightBlock{SignedHeader: b.SignedHeader.ToProto(), ValidatorSet: set}).Marshal()
}

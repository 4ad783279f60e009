package comet

import (
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet/authority"
)

// PubKey converts a key.
func PubKey(k chain.PubKey) ed25519.PubKey { return k[:] }

// Validator converts a validator.
func Validator(v chain.Validator) *types.Validator {
	return &types.Validator{Address: v.Address[:], PubKey: PubKey(v.PubKey), VotingPower: v.Power, ProposerPriority: v.Priority}
}

// ValidatorSet converts a set, with its order, priorities and proposer.
func ValidatorSet(s *chain.ValidatorSet) *types.ValidatorSet {
	validators := make([]*types.Validator, s.Len())
	for i := range validators {
		validators[i] = Validator(s.At(i))
	}
	return &types.ValidatorSet{Validators: validators, Proposer: Validator(s.Proposer())}
}

// Params converts the consensus parameters. Their JSON needs [authority.InJSON] to be whole.
func Params(p chain.Params) types.ConsensusParams {
	return types.ConsensusParams{
		Block: types.BlockParams{MaxBytes: p.MaxBytes, MaxGas: p.MaxGas},
		Evidence: types.EvidenceParams{
			MaxAgeNumBlocks: p.EvidenceMaxAgeBlocks,
			MaxAgeDuration:  p.EvidenceMaxAge,
			MaxBytes:        p.EvidenceMaxBytes,
		},
		Validator: types.ValidatorParams{PubKeyTypes: p.PubKeyTypes},
		Version:   types.VersionParams{App: p.AppVersion},
		ABCI:      types.ABCIParams{VoteExtensionsEnableHeight: p.VoteExtensionsEnableHeight},
	}.Update(authority.Set(new(cmtproto.ConsensusParams), p.Authority))
}

// Genesis converts a genesis.
func Genesis(g *chain.Genesis) *types.GenesisDoc {
	validators := make([]types.GenesisValidator, len(g.Validators))
	for i, v := range g.Validators {
		key := PubKey(v.PubKey)
		validators[i] = types.GenesisValidator{Address: key.Address(), PubKey: key, Power: v.Power, Name: v.Name}
	}
	return &types.GenesisDoc{
		GenesisTime:     g.Time,
		ChainID:         g.ChainID,
		InitialHeight:   g.InitialHeight,
		ConsensusParams: new(Params(g.Params)),
		Validators:      validators,
		AppHash:         g.AppHash,
		AppState:        g.AppState,
	}
}

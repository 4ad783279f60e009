package executor

import (
	"cmp"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet/authority"
)

// describe puts a block as FinalizeBlock takes it. ProcessProposal and
// ExtendVote take the same fields. lastValidators is nil at the initial height.
func (e *Executor) describe(block *chain.Block, lastValidators *chain.ValidatorSet) (*abci.RequestFinalizeBlock, error) {
	extended, err := extendedCommitInfo(block.LastCommit, lastValidators)
	if err != nil {
		return nil, err
	}
	lastCommit := abci.CommitInfo{Round: extended.Round, Votes: slices.Grow([]abci.VoteInfo(nil), len(extended.Votes))}
	for _, vote := range extended.Votes {
		lastCommit.Votes = append(lastCommit.Votes, abci.VoteInfo{Validator: vote.Validator, BlockIdFlag: vote.BlockIdFlag})
	}
	misbehavior, err := e.misbehavior(block.Header.Height, block.Evidence)
	if err != nil {
		return nil, err
	}
	header := block.Header // a copy, since the request points into it
	hash := header.Hash()
	return &abci.RequestFinalizeBlock{
		Txs:                slices.Clone(block.Txs), // the application may sort its list
		DecidedLastCommit:  lastCommit,
		Misbehavior:        misbehavior,
		Hash:               hash[:],
		Height:             header.Height,
		Time:               header.Time,
		NextValidatorsHash: header.NextValidatorsHash[:],
		ProposerAddress:    header.ProposerAddress[:],
	}, nil
}

// extendedCommitInfo lists every validator of signers, absent ones too.
func extendedCommitInfo(c *chain.Commit, signers *chain.ValidatorSet) (abci.ExtendedCommitInfo, error) {
	if signers == nil {
		return abci.ExtendedCommitInfo{}, nil
	}
	if c == nil || len(c.Signatures) != signers.Len() {
		return abci.ExtendedCommitInfo{}, fmt.Errorf("the last commit does not have an entry for each of the %d validators", signers.Len())
	}
	votes := make([]abci.ExtendedVoteInfo, signers.Len())
	for i := range votes {
		validator, sig := signers.At(i), &c.Signatures[i]
		votes[i] = abci.ExtendedVoteInfo{
			Validator:          abciValidator(validator.Address, validator.Power),
			BlockIdFlag:        cmtproto.BlockIDFlag(sig.Flag),
			VoteExtension:      sig.Extension,
			ExtensionSignature: sig.ExtensionSignature,
		}
	}
	return abci.ExtendedCommitInfo{Round: c.Round, Votes: votes}, nil
}

func abciValidator(address chain.Address, power int64) abci.Validator {
	return abci.Validator{Address: address[:], Power: power}
}

func resultsHash(results []*abci.ExecTxResult) chain.Hash {
	hashed := make([]chain.TxResult, len(results))
	for i, r := range results {
		hashed[i] = chain.TxResult{Code: r.Code, Data: r.Data, GasWanted: r.GasWanted, GasUsed: r.GasUsed}
	}
	return chain.ResultsHash(hashed)
}

// validatorUpdates checks the keys. The validator set checks the powers.
func validatorUpdates(updates []abci.ValidatorUpdate) ([]chain.ValidatorUpdate, error) {
	var converted []chain.ValidatorUpdate
	for i, u := range updates {
		key := u.PubKey.GetEd25519()
		if len(key) != len(chain.PubKey{}) {
			return nil, fmt.Errorf("validator update %d does not have a 32-byte ed25519 key, the only kind supported", i)
		}
		converted = append(converted, chain.ValidatorUpdate{PubKey: chain.PubKey(key), Power: u.Power})
	}
	return converted, nil
}

// abciValidators lists set, which may be nil, in its own order.
func abciValidators(set *chain.ValidatorSet) []abci.ValidatorUpdate {
	if set == nil {
		return nil
	}
	list := make([]abci.ValidatorUpdate, set.Len())
	for i := range list {
		v := set.At(i)
		list[i] = abci.Ed25519ValidatorUpdate(v.PubKey[:], v.Power)
	}
	return list
}

func abciParams(p chain.Params) *cmtproto.ConsensusParams {
	return authority.Set(&cmtproto.ConsensusParams{
		Block: &cmtproto.BlockParams{MaxBytes: p.MaxBytes, MaxGas: p.MaxGas},
		Evidence: &cmtproto.EvidenceParams{
			MaxAgeNumBlocks: p.EvidenceMaxAgeBlocks,
			MaxAgeDuration:  p.EvidenceMaxAge,
			MaxBytes:        p.EvidenceMaxBytes,
		},
		Validator: &cmtproto.ValidatorParams{PubKeyTypes: slices.Clone(p.PubKeyTypes)},
		Version:   &cmtproto.VersionParams{App: p.AppVersion},
		Abci:      &cmtproto.ABCIParams{VoteExtensionsEnableHeight: p.VoteExtensionsEnableHeight},
	}, p.Authority)
}

// updatedParams replaces, whole, each group of parameters that update has.
func updatedParams(p chain.Params, update *cmtproto.ConsensusParams, newAuthority *string) chain.Params {
	p.Authority = cmp.Or(newAuthority, p.Authority)
	if u := update.GetBlock(); u != nil {
		p.MaxBytes, p.MaxGas = u.MaxBytes, u.MaxGas
	}
	if u := update.GetEvidence(); u != nil {
		p.EvidenceMaxAgeBlocks, p.EvidenceMaxAge, p.EvidenceMaxBytes = u.MaxAgeNumBlocks, u.MaxAgeDuration, u.MaxBytes
	}
	if u := update.GetValidator(); u != nil {
		p.PubKeyTypes = slices.Clone(u.PubKeyTypes)
	}
	if u := update.GetVersion(); u != nil {
		p.AppVersion = u.App
	}
	if u := update.GetAbci(); u != nil {
		p.VoteExtensionsEnableHeight = u.VoteExtensionsEnableHeight
	}
	return p
}

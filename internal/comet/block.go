// Package comet converts Rowcast's chain types to CometBFT v0.38's, which define
// the JSON that RPC clients expect. Hashes and signatures stay valid, with one
// exception: a header's DataHash is the root of the block's square, so CometBFT
// cannot recompute it from the transactions.
//
// Results share memory with their arguments and are as read-only as they are.
// Lists are empty rather than nil, as strict JSON decoders demand.
//
// The wing holds CometBFT's other formats too: its language of queries, and the
// names of its settings.
package comet

import (
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmtversion "github.com/cometbft/cometbft/proto/tendermint/version"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
)

// BlockID puts the number of rows and the data root where CometBFT has its
// PartSetHeader. The zero id has empty hashes.
func BlockID(id chain.BlockID) types.BlockID {
	if id.IsZero() {
		return types.BlockID{}
	}
	return types.BlockID{
		Hash:          id.Hash[:],
		PartSetHeader: types.PartSetHeader{Total: id.Data.Rows, Hash: id.Data.Root[:]},
	}
}

// Header converts a header.
func Header(h *chain.Header) types.Header {
	return types.Header{
		Version:            cmtversion.Consensus{Block: chain.BlockVersion, App: h.AppVersion},
		ChainID:            h.ChainID,
		Height:             h.Height,
		Time:               h.Time,
		LastBlockID:        BlockID(h.LastBlockID),
		LastCommitHash:     h.LastCommitHash[:],
		DataHash:           h.DataHash[:],
		ValidatorsHash:     h.ValidatorsHash[:],
		NextValidatorsHash: h.NextValidatorsHash[:],
		ConsensusHash:      h.ConsensusHash[:],
		AppHash:            h.AppHash,
		LastResultsHash:    h.LastResultsHash[:],
		EvidenceHash:       h.EvidenceHash[:],
		ProposerAddress:    h.ProposerAddress[:],
	}
}

// Commit converts a commit, leaving out any vote extensions.
func Commit(c *chain.Commit) *types.Commit {
	sigs := make([]types.CommitSig, len(c.Signatures))
	for i := range sigs {
		s := &c.Signatures[i]
		if s.Flag == chain.SigAbsent {
			sigs[i] = types.NewCommitSigAbsent()
			continue
		}
		sigs[i] = types.CommitSig{
			BlockIDFlag:      types.BlockIDFlag(s.Flag),
			ValidatorAddress: s.ValidatorAddress[:],
			Timestamp:        s.Timestamp,
			Signature:        s.Signature[:],
		}
	}
	return &types.Commit{Height: c.Height, Round: c.Round, BlockID: BlockID(c.BlockID), Signatures: sigs}
}

// Block converts a block. The DAHeader has no place in it.
func Block(b *chain.Block) *types.Block {
	txs := make(types.Txs, len(b.Txs))
	for i, tx := range b.Txs {
		txs[i] = tx
	}
	evidence := make(types.EvidenceList, len(b.Evidence))
	for i, e := range b.Evidence {
		evidence[i] = Evidence(e)
	}
	return &types.Block{
		Header:     Header(&b.Header),
		Data:       types.Data{Txs: txs},
		Evidence:   types.EvidenceData{Evidence: evidence},
		LastCommit: Commit(b.LastCommit),
	}
}

// Vote converts a vote, with its extension.
func Vote(v *chain.Vote) *types.Vote {
	return &types.Vote{
		Type:               cmtproto.SignedMsgType(v.Type),
		Height:             v.Height,
		Round:              v.Round,
		BlockID:            BlockID(v.BlockID),
		Timestamp:          v.Timestamp,
		ValidatorAddress:   v.ValidatorAddress[:],
		ValidatorIndex:     v.ValidatorIndex,
		Signature:          v.Signature[:],
		Extension:          v.Extension,
		ExtensionSignature: v.ExtensionSignature,
	}
}

package comet

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/rowcast/rowcast/chain"
)

// What ParseForged accepts decides whether blocks are valid. So its rules are
// written out here: CometBFT's own differ between the versions that a program
// may be built with. They are as loose as v0.38's light client, or a forger could
// escape by breaking one that the client does not mind.
const (
	maxForgedPower     = math.MaxInt64 / 8
	maxForgedSignature = 3309
	// A validator has five fields and a signature one; the header and the rest, under 100.
	maxForgedFields = 6*chain.MaxValidators + 100
)

var errNoBlock = errors.New("the conflicting block lacks its header, its commit or its validators")

// ParseForged is the reverse of EncodeForged, and accepts no other encoding. The
// block's commit is for its header, and has an entry for each of the validators
// that the header names. No signature is checked.
func ParseForged(data []byte) (*types.LightBlock, error) {
	b, err := parseForged(data)
	if err != nil {
		return nil, fmt.Errorf("invalid conflicting block: %w", err)
	}
	return b, nil
}

func parseForged(data []byte) (*types.LightBlock, error) {
	if countFields(data, 3) > maxForgedFields {
		return nil, errors.New("it is garbled, or has too many fields")
	}
	var p cmtproto.LightBlock
	if err := p.Unmarshal(data); err != nil {
		return nil, err
	}
	if p.SignedHeader.GetHeader() == nil || p.SignedHeader.GetCommit() == nil || p.ValidatorSet == nil {
		return nil, errNoBlock
	}
	header, headerErr := forgedHeader(p.SignedHeader.Header)
	commit, commitErr := forgedCommit(p.SignedHeader.Commit)
	set, setErr := forgedValidators(p.ValidatorSet)
	if err := cmp.Or(headerErr, commitErr, setErr); err != nil {
		return nil, err
	}
	switch {
	case !bytes.Equal(header.ValidatorsHash, set.Hash()):
		return nil, errors.New("its validators are not those that its header names")
	case commit.Height != header.Height || !bytes.Equal(commit.BlockID.Hash, header.Hash()):
		return nil, errors.New("its commit is for another header")
	case len(commit.Signatures) != len(set.Validators):
		return nil, fmt.Errorf("its commit has %d entries for %d validators", len(commit.Signatures), len(set.Validators))
	}
	b := &types.LightBlock{SignedHeader: &types.SignedHeader{Header: header, Commit: commit}, ValidatorSet: set}
	// Or the block's EvidenceHash would not be that of the evidence that clients are shown.
	if again, err := EncodeForged(b); err != nil || !bytes.Equal(again, data) {
		return nil, errors.New("it is not encoded as CometBFT encodes it")
	}
	return b, nil
}

// countFields goes so many levels down, and allocates nothing: two bytes can
// decode to forty times their size. What it cannot read counts as too many.
func countFields(message []byte, levels int) (count int) {
	for levels > 0 && len(message) > 0 && count <= maxForgedFields {
		_, kind, tagSize := protowire.ConsumeTag(message)
		_, _, size := protowire.ConsumeField(message)
		if size < 0 {
			return maxForgedFields + 1
		}
		if count++; kind == protowire.BytesType {
			body, _ := protowire.ConsumeBytes(message[tagSize:])
			count += countFields(body, levels-1)
		}
		message = message[size:]
	}
	return count
}

func forgedHeader(p *cmtproto.Header) (*types.Header, error) {
	switch {
	case p.Version.Block != chain.BlockVersion:
		return nil, fmt.Errorf("its block version is %d, want %d", p.Version.Block, chain.BlockVersion)
	case p.Height < 1:
		return nil, fmt.Errorf("its height is %d", p.Height)
	case len(p.ProposerAddress) != len(chain.Address{}):
		return nil, fmt.Errorf("its proposer's address has %d bytes", len(p.ProposerAddress))
	}
	return &types.Header{
			Version: p.Version, ChainID: p.ChainID, Height: p.Height, Time: p.Time, LastBlockID: forgedID(p.LastBlockId),
			LastCommitHash: p.LastCommitHash, DataHash: p.DataHash, ValidatorsHash: p.ValidatorsHash, NextValidatorsHash: p.NextValidatorsHash,
			ConsensusHash: p.ConsensusHash, AppHash: p.AppHash, LastResultsHash: p.LastResultsHash, EvidenceHash: p.EvidenceHash,
			ProposerAddress: p.ProposerAddress,
		}, checkHashes(p.LastBlockId.Hash, p.LastBlockId.PartSetHeader.Hash, p.LastCommitHash, p.DataHash,
			p.NextValidatorsHash, p.ConsensusHash, p.LastResultsHash, p.EvidenceHash)
}

func forgedID(p cmtproto.BlockID) types.BlockID {
	return types.BlockID{Hash: p.Hash, PartSetHeader: types.PartSetHeader{Total: p.PartSetHeader.Total, Hash: p.PartSetHeader.Hash}}
}

func checkHashes(hashes ...[]byte) error {
	for _, h := range hashes {
		if len(h) != 0 && len(h) != len(chain.Hash{}) {
			return fmt.Errorf("a hash has %d bytes", len(h))
		}
	}
	return nil
}

func forgedCommit(p *cmtproto.Commit) (*types.Commit, error) {
	if p.Round < 0 {
		return nil, fmt.Errorf("its round is %d", p.Round)
	}
	c := &types.Commit{Height: p.Height, Round: p.Round, BlockID: forgedID(p.BlockID), Signatures: make([]types.CommitSig, len(p.Signatures))}
	for i, s := range p.Signatures {
		var ok bool
		switch s.BlockIdFlag {
		case cmtproto.BlockIDFlagAbsent:
			ok = len(s.ValidatorAddress) == 0 && len(s.Signature) == 0 && s.Timestamp.IsZero()
		case cmtproto.BlockIDFlagCommit, cmtproto.BlockIDFlagNil:
			ok = len(s.ValidatorAddress) == len(chain.Address{}) && len(s.Signature) > 0 && len(s.Signature) <= maxForgedSignature
		}
		if !ok {
			return nil, fmt.Errorf("entry %d of its commit is malformed", i)
		}
		c.Signatures[i] = types.CommitSig{
			BlockIDFlag: types.BlockIDFlag(s.BlockIdFlag), ValidatorAddress: s.ValidatorAddress, Timestamp: s.Timestamp, Signature: s.Signature,
		}
	}
	return c, checkHashes(p.BlockID.PartSetHeader.Hash)
}

// forgedValidators allows any order, repeats, and members without power.
func forgedValidators(p *cmtproto.ValidatorSet) (_ *types.ValidatorSet, err error) {
	set := &types.ValidatorSet{Validators: make([]*types.Validator, len(p.Validators))}
	var total int64
	for i, v := range p.Validators {
		if set.Validators[i], err = forgedValidator(v); err != nil {
			return nil, fmt.Errorf("validator %d: %w", i, err)
		}
		if v.VotingPower > maxForgedPower-total {
			return nil, errors.New("its validators have too much power")
		}
		total += v.VotingPower
	}
	if set.Proposer, err = forgedValidator(p.Proposer); err != nil {
		return nil, fmt.Errorf("proposer: %w", err)
	}
	if !slices.ContainsFunc(set.Validators, func(v *types.Validator) bool { return bytes.Equal(v.Address, set.Proposer.Address) }) {
		return nil, errors.New("its proposer is not among its validators")
	}
	return set, nil
}

// forgedValidator takes the two kinds of key that every version of CometBFT has.
func forgedValidator(p *cmtproto.Validator) (*types.Validator, error) {
	if p == nil {
		return nil, errors.New("it is missing")
	}
	v := &types.Validator{Address: p.Address, VotingPower: p.VotingPower, ProposerPriority: p.ProposerPriority}
	if key := p.PubKey.GetEd25519(); len(key) == ed25519.PubKeySize {
		v.PubKey = ed25519.PubKey(key)
	} else if key := p.PubKey.GetSecp256K1(); len(key) == secp256k1.PubKeySize {
		v.PubKey = secp256k1.PubKey(key)
	}
	switch {
	case v.PubKey == nil:
		return nil, errors.New("its key is neither Ed25519 nor secp256k1")
	case !bytes.Equal(v.Address, v.PubKey.Address()):
		return nil, errors.New("its address is not that of its key")
	case v.VotingPower < 0:
		return nil, errors.New("its power is negative")
	}
	return v, nil
}

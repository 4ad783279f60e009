package chain

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/rowcast/rowcast/chain/pb"
)

// MaxExtensionBytes is the size of the largest vote extension.
const MaxExtensionBytes = 1 << 20

// VoteType tells a round's two votes apart.
type VoteType uint8

// The vote types, numbered as in the sign bytes.
const (
	Prevote   VoteType = 1
	Precommit VoteType = 2
)

// String returns "prevote" or "precommit".
func (t VoteType) String() string {
	switch t {
	case Prevote:
		return "prevote"
	case Precommit:
		return "precommit"
	}
	return fmt.Sprintf("vote type %d", uint8(t))
}

// Vote is a validator's prevote or precommit, for a block or for nil.
type Vote struct {
	Type             VoteType
	Height           int64
	Round            int32
	BlockID          BlockID // zero in a nil vote
	Timestamp        time.Time
	ValidatorAddress Address
	ValidatorIndex   int32
	Signature        Signature

	// Only a precommit for a block is extended. An empty extension is signed too.
	Extension          []byte
	ExtensionSignature []byte
}

// Validate checks that the vote is well formed. It does not check signatures.
func (v *Vote) Validate() error {
	if v.Type != Prevote && v.Type != Precommit {
		return fmt.Errorf("unknown %v", v.Type)
	}
	if v.ValidatorIndex < 0 || v.ValidatorIndex >= MaxValidators {
		return fmt.Errorf("validator index %d is out of range", v.ValidatorIndex)
	}
	return cmp.Or(
		validateHeightAndRound(v.Height, v.Round),
		v.BlockID.Validate(),
		validateTime("timestamp", v.Timestamp),
		validateExtension(v.extendable(), v.Extension, v.ExtensionSignature),
	)
}

func (v *Vote) extendable() bool { return v.Type == Precommit && !v.BlockID.IsZero() }

func validateHeightAndRound(height int64, round int32) error {
	if height < 1 {
		return fmt.Errorf("height %d is not positive", height)
	}
	if round < 0 {
		return fmt.Errorf("round %d is negative", round)
	}
	return nil
}

func validateExtension(extendable bool, extension, signature []byte) error {
	switch {
	case len(extension) == 0 && len(signature) == 0:
		return nil
	case !extendable:
		return errors.New("only a precommit for a block can have an extension")
	case len(extension) > MaxExtensionBytes:
		return fmt.Errorf("extension has %d bytes, the limit is %d", len(extension), MaxExtensionBytes)
	case len(signature) != len(Signature{}):
		return fmt.Errorf("extension signature has %d bytes, want %d", len(signature), len(Signature{}))
	}
	return nil
}

// SignBytes returns what Signature signs.
func (v *Vote) SignBytes(chainID string) []byte {
	b := make([]byte, 0, signBufferSize)
	b = appendVarint(b, 1, int64(v.Type))
	b = appendFixed64(b, 2, v.Height)
	b = appendFixed64(b, 3, int64(v.Round))
	if !v.BlockID.IsZero() {
		b = appendBlockID(b, 4, v.BlockID)
	}
	b = appendTime(b, 5, v.Timestamp)
	return delimited(appendString(b, 6, chainID))
}

// ExtensionSignBytes returns what ExtensionSignature signs.
func (v *Vote) ExtensionSignBytes(chainID string) []byte {
	b := make([]byte, 0, signBufferSize+len(v.Extension))
	b = appendBytes(b, 1, v.Extension)
	b = appendFixed64(b, 2, v.Height)
	b = appendFixed64(b, 3, int64(v.Round))
	return delimited(appendString(b, 4, chainID))
}

// ToProto returns the vote's message.
func (v *Vote) ToProto() *pb.Vote {
	return &pb.Vote{
		Type:               uint32(v.Type),
		Height:             v.Height,
		Round:              v.Round,
		BlockId:            v.BlockID.ToProto(),
		Seconds:            v.Timestamp.Unix(),
		Nanos:              uint32(v.Timestamp.Nanosecond()),
		ValidatorAddress:   bytes.Clone(v.ValidatorAddress[:]),
		ValidatorIndex:     v.ValidatorIndex,
		Signature:          bytes.Clone(v.Signature[:]),
		Extension:          v.Extension,
		ExtensionSignature: v.ExtensionSignature,
	}
}

// VoteFromProto returns the well-formed vote in p.
func VoteFromProto(p *pb.Vote) (*Vote, error) {
	if p == nil {
		return nil, errors.New("vote is missing")
	}
	if p.Type > math.MaxUint8 {
		return nil, fmt.Errorf("vote: unknown vote type %d", p.Type)
	}
	var d decoder
	v := &Vote{
		Type:               VoteType(p.Type),
		Height:             p.Height,
		Round:              p.Round,
		BlockID:            d.blockID(p.BlockId),
		Timestamp:          d.time("timestamp", p.Seconds, p.Nanos),
		ValidatorAddress:   d.address("validator address", p.ValidatorAddress),
		ValidatorIndex:     p.ValidatorIndex,
		Signature:          d.signature(p.Signature),
		Extension:          p.Extension,
		ExtensionSignature: p.ExtensionSignature,
	}
	if d.check(v.Validate()); d.err != nil {
		return nil, fmt.Errorf("vote: %w", d.err)
	}
	return v, nil
}

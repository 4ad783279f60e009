package chain

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/rowcast/rowcast/chain/pb"
)

// proposalType takes the place of a vote's type in a proposal's sign bytes.
const proposalType = 32

// Proposal is a round's proposer naming its block.
type Proposal struct {
	Height    int64
	Round     int32
	POLRound  int32 // an earlier round with a prevote quorum for the block, or -1
	BlockID   BlockID
	Timestamp time.Time
	Signature Signature
}

// Validate checks that the proposal is well formed. It does not check the signature.
func (p *Proposal) Validate() error {
	if err := validateHeightAndRound(p.Height, p.Round); err != nil {
		return err
	}
	if p.POLRound < -1 || p.POLRound >= p.Round {
		return fmt.Errorf("proof-of-lock round %d is neither -1 nor a round before %d", p.POLRound, p.Round)
	}
	if p.BlockID.IsZero() {
		return errors.New("block id is missing")
	}
	return cmp.Or(p.BlockID.Validate(), validateTime("timestamp", p.Timestamp))
}

// SignBytes returns what Signature signs.
func (p *Proposal) SignBytes(chainID string) []byte {
	b := make([]byte, 0, signBufferSize)
	b = appendVarint(b, 1, proposalType)
	b = appendFixed64(b, 2, p.Height)
	b = appendFixed64(b, 3, int64(p.Round))
	b = appendVarint(b, 4, int64(p.POLRound))
	if !p.BlockID.IsZero() {
		b = appendBlockID(b, 5, p.BlockID)
	}
	b = appendTime(b, 6, p.Timestamp)
	return delimited(appendString(b, 7, chainID))
}

// ToProto returns the proposal's message.
func (p *Proposal) ToProto() *pb.Proposal {
	return &pb.Proposal{
		Height:    p.Height,
		Round:     p.Round,
		PolRound:  p.POLRound,
		BlockId:   p.BlockID.ToProto(),
		Seconds:   p.Timestamp.Unix(),
		Nanos:     uint32(p.Timestamp.Nanosecond()),
		Signature: bytes.Clone(p.Signature[:]),
	}
}

// ProposalFromProto returns the well-formed proposal in p.
func ProposalFromProto(p *pb.Proposal) (*Proposal, error) {
	if p == nil {
		return nil, errors.New("proposal is missing")
	}
	var d decoder
	proposal := &Proposal{
		Height:    p.Height,
		Round:     p.Round,
		POLRound:  p.PolRound,
		BlockID:   d.blockID(p.BlockId),
		Timestamp: d.time("timestamp", p.Seconds, p.Nanos),
		Signature: d.signature(p.Signature),
	}
	if d.check(proposal.Validate()); d.err != nil {
		return nil, fmt.Errorf("proposal: %w", d.err)
	}
	return proposal, nil
}

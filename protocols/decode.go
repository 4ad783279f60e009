package protocols

import (
	"errors"
	"fmt"
	"math"

	"github.com/rowcast/rowcast/chain"
	chainpb "github.com/rowcast/rowcast/chain/pb"
	"github.com/rowcast/rowcast/protocols/pb"
	"github.com/rowcast/rowcast/rowset"
)

// errUnknownKind is a message of a later release, which is skipped.
var errUnknownKind = errors.New("unknown kind of message")

// Decode parses and validates what Encode wrote. The message does not point
// into the frame.
func Decode(frame []byte) (Message, error) {
	var envelope pb.Envelope
	if err := unmarshal(frame, &envelope); err != nil {
		return nil, err
	}
	return open(&envelope)
}

func open(envelope *pb.Envelope) (Message, error) {
	if envelope.GetKind() == nil {
		if len(envelope.ProtoReflect().GetUnknown()) > 0 {
			return nil, errUnknownKind
		}
		return nil, Invalid(errors.New("empty envelope"))
	}
	var d decoder
	m := d.message(envelope)
	if d.err == nil {
		d.err = m.validate()
	}
	if d.err != nil {
		return nil, Invalid(fmt.Errorf("%T: %w", m, d.err))
	}
	return m, nil
}

// decoder keeps the first error, so that a message reads as one literal.
type decoder struct{ err error }

func (d *decoder) message(envelope *pb.Envelope) Message {
	switch kind := envelope.GetKind().(type) {
	case *pb.Envelope_NewRoundStep:
		p := kind.NewRoundStep
		return NewRoundStep{p.GetHeight(), p.GetRound(), Step(d.byte(p.GetStep())), p.GetSecondsSinceStartTime(), p.GetLastCommitRound(), p.GetWarm(), p.GetKeepsEarly()}
	case *pb.Envelope_NewValidBlock:
		p := kind.NewValidBlock
		return NewValidBlock{p.GetHeight(), p.GetRound(), d.blockID(p.GetBlockId()), d.bits(p.GetRows()), p.GetIsCommit()}
	case *pb.Envelope_Proposal:
		return d.proposal(kind.Proposal)
	case *pb.Envelope_ProposalPol:
		p := kind.ProposalPol
		return ProposalPOL{p.GetHeight(), p.GetProposalPolRound(), d.bits(p.GetProposalPol())}
	case *pb.Envelope_Head:
		return Head{d.head(kind.Head)}
	case *pb.Envelope_BlockRow:
		p := kind.BlockRow
		data := chain.DataID{Rows: uint32(len(p.GetShares()) / rowset.ShareSize * 2), Root: d.hash(p.GetDataRoot())}
		return BlockRow{p.GetHeight(), data, rowset.Row{Index: int(p.GetIndex()), Data: p.GetShares()}}
	case *pb.Envelope_Vote:
		return Vote{d.vote(kind.Vote)}
	case *pb.Envelope_Dissent:
		return Dissent{d.vote(kind.Dissent)}
	case *pb.Envelope_SignOfLife:
		return SignOfLife{d.address(kind.SignOfLife.GetValidator()), kind.SignOfLife.GetHeight()}
	case *pb.Envelope_RollCall:
		return RollCall{kind.RollCall.GetHeight(), d.bits(kind.RollCall.GetPresent())}
	case *pb.Envelope_HasVote:
		p := kind.HasVote
		return HasVote{p.GetHeight(), p.GetRound(), chain.VoteType(d.byte(p.GetType())), p.GetIndex()}
	case *pb.Envelope_VoteSetMaj23:
		return d.claim(kind.VoteSetMaj23)
	case *pb.Envelope_VoteSetBits:
		return VoteSetBits{d.claim(kind.VoteSetBits.GetClaim()), d.bits(kind.VoteSetBits.GetVotes())}
	case *pb.Envelope_RelayLater:
		return RelayLater{d.bits(kind.RelayLater.GetValidators())}
	case *pb.Envelope_HasRows:
		p := kind.HasRows
		return HasRows{p.GetHeight(), d.blockID(p.GetBlockId()), p.GetHead(), d.bits(p.GetRows()), p.GetDone(), p.GetHint()}
	case *pb.Envelope_WantRows:
		p := kind.WantRows
		return WantRows{p.GetHeight(), d.blockID(p.GetBlockId()), p.GetHead(), d.bits(p.GetRows()), p.GetHint()}
	case *pb.Envelope_Hint:
		p := kind.Hint
		return Hint{p.GetHeight(), d.hash(p.GetDataRoot()), p.GetIds(), p.GetShapes()}
	case *pb.Envelope_WantTxs:
		return d.wantTxs(kind.WantTxs)
	case *pb.Envelope_Txs:
		p := kind.Txs
		return Txs{p.GetHeight(), d.hash(p.GetDataRoot()), p.GetFirst(), p.GetTxs()}
	}
	d.fail(errUnknownKind)
	return nil
}

func (d *decoder) proposal(p *pb.Proposal) Proposal {
	proposal, err := chain.ProposalFromProto(p.GetProposal())
	d.fail(err)
	m := Proposal{Proposal: proposal, Following: d.bits(p.GetFollowing()), HintFollows: p.GetHintFollows()}
	if p.GetHead() != nil {
		m.Head = d.head(p.GetHead())
	}
	return m
}

func (d *decoder) claim(p *pb.VoteSetMaj23) VoteSetMaj23 {
	return VoteSetMaj23{p.GetHeight(), p.GetRound(), chain.VoteType(d.byte(p.GetType())), d.blockID(p.GetBlockId())}
}

func (d *decoder) vote(p *chainpb.Vote) *chain.Vote {
	vote, err := chain.VoteFromProto(p)
	d.fail(err)
	return vote
}

func (d *decoder) head(p *chainpb.Head) *chain.Head {
	head, err := chain.HeadFromProto(p)
	d.fail(err)
	return head
}

func (d *decoder) blockID(p *chainpb.BlockID) chain.BlockID {
	id, err := chain.BlockIDFromProto(p)
	d.fail(err)
	return id
}

func (d *decoder) bits(p *pb.Bits) chain.Bits {
	bits, err := chain.BitsFromBytes(int(p.GetLength()), p.GetData())
	d.fail(err)
	return bits
}

func (d *decoder) hash(b []byte) (hash chain.Hash) {
	if len(b) != len(hash) {
		d.fail(fmt.Errorf("hash of %d bytes", len(b)))
	}
	copy(hash[:], b)
	return hash
}

func (d *decoder) byte(v uint32) uint8 {
	if v > math.MaxUint8 {
		d.fail(fmt.Errorf("unknown code %d", v))
	}
	return uint8(v)
}

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.err = err
	}
}

func (d *decoder) address(b []byte) (a chain.Address) {
	if len(b) != len(a) {
		d.fail(fmt.Errorf("an address of %d bytes", len(b)))
	}
	copy(a[:], b)
	return a
}

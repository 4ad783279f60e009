package protocols

import (
	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols/pb"
)

// Encode returns a message as it travels in a frame.
func Encode(m Message) ([]byte, error) {
	return proto.Marshal(m.envelope())
}

func (m NewRoundStep) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_NewRoundStep{NewRoundStep: &pb.NewRoundStep{
		Height: m.Height, Round: m.Round, Step: uint32(m.Step),
		SecondsSinceStartTime: m.SecondsSinceStartTime, LastCommitRound: m.LastCommitRound, Warm: m.Warm, KeepsEarly: m.KeepsEarly,
	}}}
}

func (m NewValidBlock) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_NewValidBlock{NewValidBlock: &pb.NewValidBlock{
		Height: m.Height, Round: m.Round, BlockId: m.BlockID.ToProto(), Rows: bitsToProto(m.Rows), IsCommit: m.IsCommit,
	}}}
}

func (m Proposal) envelope() *pb.Envelope {
	p := &pb.Proposal{Proposal: m.Proposal.ToProto(), Following: bitsToProto(m.Following), HintFollows: m.HintFollows}
	if m.Head != nil {
		p.Head = m.Head.ToProto()
	}
	return &pb.Envelope{Kind: &pb.Envelope_Proposal{Proposal: p}}
}

func (m ProposalPOL) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_ProposalPol{ProposalPol: &pb.ProposalPOL{
		Height: m.Height, ProposalPolRound: m.POLRound, ProposalPol: bitsToProto(m.Prevotes),
	}}}
}

func (m Head) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_Head{Head: m.Head.ToProto()}}
}

func (m BlockRow) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_BlockRow{BlockRow: &pb.BlockRow{
		Height: m.Height, DataRoot: m.Data.Root[:], Index: uint32(m.Row.Index), Shares: m.Row.Data,
	}}}
}

func (m Vote) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_Vote{Vote: m.Vote.ToProto()}}
}

func (m Dissent) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_Dissent{Dissent: m.Vote.ToProto()}}
}

func (m SignOfLife) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_SignOfLife{SignOfLife: &pb.SignOfLife{Validator: m.Validator[:], Height: m.Height}}}
}

func (m RollCall) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_RollCall{RollCall: &pb.RollCall{Height: m.Height, Present: bitsToProto(m.Present)}}}
}

func (m HasVote) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_HasVote{HasVote: &pb.HasVote{
		Height: m.Height, Round: m.Round, Type: uint32(m.Type), Index: m.Index,
	}}}
}

func (m VoteSetMaj23) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_VoteSetMaj23{VoteSetMaj23: m.toProto()}}
}

func (m VoteSetMaj23) toProto() *pb.VoteSetMaj23 {
	return &pb.VoteSetMaj23{Height: m.Height, Round: m.Round, Type: uint32(m.Type), BlockId: m.BlockID.ToProto()}
}

func (m VoteSetBits) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_VoteSetBits{VoteSetBits: &pb.VoteSetBits{
		Claim: m.toProto(), Votes: bitsToProto(m.Votes),
	}}}
}

func (m RelayLater) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_RelayLater{RelayLater: &pb.RelayLater{Validators: bitsToProto(m.Validators)}}}
}

func (m HasRows) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_HasRows{HasRows: &pb.HasRows{
		Height: m.Height, BlockId: m.BlockID.ToProto(), Head: m.Head, Rows: bitsToProto(m.Rows), Done: m.Done, Hint: m.Hint,
	}}}
}

func (m WantRows) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_WantRows{WantRows: &pb.WantRows{
		Height: m.Height, BlockId: m.BlockID.ToProto(), Head: m.Head, Rows: bitsToProto(m.Rows), Hint: m.Hint,
	}}}
}

func bitsToProto(b chain.Bits) *pb.Bits {
	return &pb.Bits{Length: uint32(b.Len()), Data: b.Bytes()}
}

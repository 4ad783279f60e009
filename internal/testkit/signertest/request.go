package signertest

import (
	"cmp"
	"time"

	cmtcrypto "github.com/cometbft/cometbft/proto/tendermint/crypto"
	pb "github.com/cometbft/cometbft/proto/tendermint/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
)

type position struct {
	height int64
	round  int32
	step   int // a proposal's is 0
}

func (p position) compare(o position) int {
	return cmp.Or(cmp.Compare(p.height, o.height), cmp.Compare(p.round, o.round), cmp.Compare(p.step, o.step))
}

// request is one to sign. Its sign bytes are made by CometBFT's code, from what came over the wire.
type request struct {
	position
	chainID        string
	block          cmtproto.BlockID
	timestamp      time.Time
	signBytes      []byte
	extensionBytes []byte // nil unless it is a precommit for a block

	vote     *cmtproto.Vote // or else
	proposal *cmtproto.Proposal
}

// parse returns nil if nothing is to be signed.
func parse(m *pb.Message) *request {
	if asked := m.GetSignProposalRequest(); asked != nil {
		p := asked.Proposal
		return &request{
			position: position{p.Height, p.Round, 0}, chainID: asked.ChainId, block: p.BlockID, timestamp: p.Timestamp,
			signBytes: types.ProposalSignBytes(asked.ChainId, p), proposal: p,
		}
	}
	asked := m.GetSignVoteRequest()
	if asked == nil {
		return nil
	}
	v := asked.Vote
	r := &request{
		position: position{v.Height, v.Round, int(v.Type)}, chainID: asked.ChainId, block: v.BlockID, timestamp: v.Timestamp,
		signBytes: types.VoteSignBytes(asked.ChainId, v), vote: v,
	}
	if v.Type == cmtproto.PrecommitType && r.isForBlock() {
		r.extensionBytes = types.VoteExtensionSignBytes(asked.ChainId, v)
	}
	return r
}

func (r *request) isForBlock() bool { return len(r.block.Hash) > 0 }

func (r *request) hasBlockOf(o *request) bool { return r.block.String() == o.block.String() }

// answer gives back the vote or proposal that r holds.
func (r *request) answer(signature, extensionSignature []byte, refusal *pb.RemoteSignerError) *pb.Message {
	if r.vote == nil {
		p := *r.proposal
		p.Signature = signature
		return &pb.Message{Sum: &pb.Message_SignedProposalResponse{SignedProposalResponse: &pb.SignedProposalResponse{Proposal: p, Error: refusal}}}
	}
	v := *r.vote
	v.Signature, v.ExtensionSignature = signature, extensionSignature
	return &pb.Message{Sum: &pb.Message_SignedVoteResponse{SignedVoteResponse: &pb.SignedVoteResponse{Vote: v, Error: refusal}}}
}

// bare returns a request whose answer has nothing of r but its timestamp.
func (r *request) bare() *request {
	if r.vote == nil {
		return &request{proposal: &cmtproto.Proposal{Timestamp: r.timestamp}}
	}
	return &request{vote: &cmtproto.Vote{Timestamp: r.timestamp}}
}

func (r *request) refuse(code int32, why string) *pb.Message {
	return r.bare().answer(nil, nil, &pb.RemoteSignerError{Code: code, Description: why})
}

// sign returns nil for nil.
func sign(key chain.PrivKey, message []byte) []byte {
	if message == nil {
		return nil
	}
	signature := key.Sign(message)
	return signature[:]
}

func pong() *pb.Message {
	return &pb.Message{Sum: &pb.Message_PingResponse{PingResponse: &pb.PingResponse{}}}
}

func tellKey(key chain.PubKey) *pb.Message {
	return &pb.Message{Sum: &pb.Message_PubKeyResponse{PubKeyResponse: &pb.PubKeyResponse{
		PubKey: cmtcrypto.PublicKey{Sum: &cmtcrypto.PublicKey_Ed25519{Ed25519: key[:]}},
	}}}
}

package privval

import (
	"context"
	"errors"
	"fmt"

	pb "github.com/cometbft/cometbft/proto/tendermint/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/rowcast/rowcast/chain"
)

// This file makes a session a signer.Key, whose answers have yet to be checked.

var errOtherAnswer = errors.New("it answered another question")

func (s *session) PubKey() chain.PubKey { return s.key }

func (s *session) Reach() error { return context.Cause(s.life) }

func (s *session) askPubKey() (chain.PubKey, error) {
	answer, err := s.call(s.life, &pb.Message{Sum: &pb.Message_PubKeyRequest{PubKeyRequest: &pb.PubKeyRequest{ChainId: s.chainID}}},
		fmt.Errorf("%w when asked for the key of chain %q; check the chain's ID and the node's in its settings", errHungUp, s.chainID))
	switch told := answer.GetPubKeyResponse(); {
	case err != nil:
		return chain.PubKey{}, err
	case told == nil:
		return chain.PubKey{}, errOtherAnswer
	case told.Error != nil:
		return chain.PubKey{}, fmt.Errorf("it has no key for chain %q: %s", s.chainID, quote(told.Error))
	case len(told.PubKey.GetEd25519()) != len(chain.PubKey{}), chain.PubKey(told.PubKey.GetEd25519()) == chain.PubKey{}:
		return chain.PubKey{}, errors.New("its key is not Ed25519, the only kind that a validator can have")
	default:
		return chain.PubKey(told.PubKey.GetEd25519()), nil
	}
}

func (s *session) SignProposal(ctx context.Context, p *chain.Proposal) error {
	answer, err := s.askToSign(ctx, &pb.Message{Sum: &pb.Message_SignProposalRequest{SignProposalRequest: &pb.SignProposalRequest{
		ChainId: s.chainID,
		Proposal: &cmtproto.Proposal{
			Type: cmtproto.ProposalType, Height: p.Height, Round: p.Round, PolRound: p.POLRound, BlockID: blockID(p.BlockID), Timestamp: p.Timestamp,
		},
	}}})
	if err != nil {
		return err
	}
	signed := answer.GetSignedProposalResponse()
	if signed == nil {
		return s.outOfStep()
	}
	p.Timestamp, p.Signature = signed.Proposal.Timestamp, signature(signed.Proposal.Signature)
	return refusal(signed.Error)
}

// SignVote cannot say whether an extension is wanted: the protocol leaves that to the signer.
func (s *session) SignVote(ctx context.Context, v *chain.Vote, _ bool) error {
	answer, err := s.askToSign(ctx, &pb.Message{Sum: &pb.Message_SignVoteRequest{SignVoteRequest: &pb.SignVoteRequest{
		ChainId: s.chainID,
		Vote: &cmtproto.Vote{
			Type: cmtproto.SignedMsgType(v.Type), Height: v.Height, Round: v.Round, BlockID: blockID(v.BlockID), Timestamp: v.Timestamp,
			ValidatorAddress: v.ValidatorAddress[:], ValidatorIndex: v.ValidatorIndex, Extension: v.Extension,
		},
	}}})
	if err != nil {
		return err
	}
	signed := answer.GetSignedVoteResponse()
	if signed == nil {
		return s.outOfStep()
	}
	v.Timestamp, v.Signature, v.ExtensionSignature = signed.Vote.Timestamp, signature(signed.Vote.Signature), signed.Vote.ExtensionSignature
	return refusal(signed.Error)
}

func (s *session) askToSign(ctx context.Context, request *pb.Message) (*pb.Message, error) {
	return s.call(ctx, request,
		fmt.Errorf("%w when asked to sign: it has stopped, or refuses as TMKMS does at a height that it has passed, or above its max_height%s", errHungUp, sizeNote(request)))
}

func (s *session) outOfStep() error {
	s.end(errOtherAnswer)
	return errOtherAnswer
}

func blockID(id chain.BlockID) cmtproto.BlockID {
	if id.IsZero() {
		return cmtproto.BlockID{}
	}
	return cmtproto.BlockID{Hash: id.Hash[:], PartSetHeader: cmtproto.PartSetHeader{Total: id.Data.Rows, Hash: id.Data.Root[:]}}
}

// signature is zero, which does not verify, if raw has another length.
func signature(raw []byte) chain.Signature {
	if len(raw) != len(chain.Signature{}) {
		return chain.Signature{}
	}
	return chain.Signature(raw)
}

// refusal goes by no code, since Horcrux has one for everything.
func refusal(e *pb.RemoteSignerError) error {
	if e == nil {
		return nil
	}
	return fmt.Errorf("%w: %s", chain.ErrSignRefused, quote(e))
}

func quote(e *pb.RemoteSignerError) string { return fmt.Sprintf("%.200q", e.Description) }

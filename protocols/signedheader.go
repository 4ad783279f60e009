package protocols

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols/pb"
)

// HeadersTopic is the name of the GossipSub topic that carries signed headers.
const HeadersTopic = "headers"

// SignedHeader is a header with a commit for it, which has no vote extensions.
type SignedHeader struct {
	Header *chain.Header
	Commit *chain.Commit
}

// Encode returns the message for HeadersTopic.
func (s SignedHeader) Encode() ([]byte, error) { return proto.Marshal(s.toProto()) }

// DecodeSignedHeader checks that the commit names the header, but none of its
// signatures. Its errors wrap ErrInvalid, unless the message only has more in it
// than this release knows of.
func DecodeSignedHeader(data []byte) (SignedHeader, error) {
	var p pb.SignedHeader
	if err := unmarshal(data, &p); err != nil {
		return SignedHeader{}, err
	}
	s, err := signedHeaderFromProto(&p)
	if err != nil {
		return SignedHeader{}, Invalid(err)
	}
	// Whoever relays the message would relay any padding with it.
	if len(data) != proto.Size(s.toProto()) {
		return SignedHeader{}, fmt.Errorf("the signed header has more than is known here: %w", errLaterRelease)
	}
	return s, nil
}

func (s SignedHeader) toProto() *pb.SignedHeader {
	return &pb.SignedHeader{Header: s.Header.ToProto(), Commit: s.Commit.ToProto()}
}

func signedHeaderFromProto(p *pb.SignedHeader) (SignedHeader, error) {
	header, headerErr := chain.HeaderFromProto(p.GetHeader())
	commit, commitErr := chain.CommitFromProto(p.GetCommit())
	if err := errors.Join(headerErr, commitErr); err != nil {
		return SignedHeader{}, err
	}
	if id := commit.BlockID; commit.Height != header.Height || id.Hash != header.Hash() || id.Data.Root != header.DataHash {
		return SignedHeader{}, fmt.Errorf("header %d came with another's commit", header.Height)
	}
	if commit.WithoutExtensions() != commit {
		return SignedHeader{}, fmt.Errorf("the commit of header %d has vote extensions", header.Height)
	}
	return SignedHeader{header, commit}, nil
}

package chain

import (
	"encoding/binary"
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/rowcast/rowcast/chain/pb"
)

// The layout of a packed entry is described in pb/chain.proto.
const (
	extendedBit   = 0x80
	packedSigSize = 1 + len(Address{}) + 8 + 4 + len(Signature{})
)

var errShortEntry = errors.New("cut short")

// ToProto returns the commit's message, with any extensions.
func (c *Commit) ToProto() *pb.Commit {
	packed := make([]byte, 0, len(c.Signatures)*packedSigSize)
	for i := range c.Signatures {
		packed = c.Signatures[i].pack(packed)
	}
	return &pb.Commit{Height: c.Height, Round: c.Round, BlockId: c.BlockID.ToProto(), Signatures: packed}
}

// CommitFromProto returns the well-formed commit in p.
func CommitFromProto(p *pb.Commit) (*Commit, error) {
	if p == nil {
		return nil, errors.New("commit is missing")
	}
	var d decoder
	c := &Commit{Height: p.Height, Round: p.Round, BlockID: d.blockID(p.BlockId)}
	if len(p.Signatures) > 0 {
		c.Signatures = make([]CommitSig, 0, min(len(p.Signatures)/packedSigSize, MaxValidators))
	}
	for rest := p.Signatures; len(rest) > 0; {
		if len(c.Signatures) == MaxValidators {
			return nil, fmt.Errorf("commit: more than %d entries", MaxValidators)
		}
		var s CommitSig
		var err error
		if rest, err = s.unpack(rest); err != nil {
			return nil, fmt.Errorf("commit: entry %d: %w", len(c.Signatures), err)
		}
		c.Signatures = append(c.Signatures, s)
	}
	if d.check(c.validate()); d.err != nil {
		return nil, fmt.Errorf("commit: %w", d.err)
	}
	return c, nil
}

func (s *CommitSig) pack(b []byte) []byte {
	start := len(b)
	b = append(b, byte(s.Flag))
	if s.Flag == SigAbsent {
		return b
	}
	b = append(b, s.ValidatorAddress[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(s.Timestamp.Unix()))
	b = binary.BigEndian.AppendUint32(b, uint32(s.Timestamp.Nanosecond()))
	b = append(b, s.Signature[:]...)
	if !s.extended() {
		return b
	}
	b[start] |= extendedBit
	return protowire.AppendBytes(append(b, s.ExtensionSignature...), s.Extension)
}

// unpack reads the entry that starts b, which is not empty, and returns what follows it.
func (s *CommitSig) unpack(b []byte) ([]byte, error) {
	take := func(n int) (field []byte) {
		field, b = b[:n:n], b[n:]
		return field
	}
	if SigFlag(b[0]) == SigAbsent {
		s.Flag = SigAbsent
		return b[1:], nil
	}
	if len(b) < packedSigSize {
		return nil, errShortEntry
	}
	var d decoder
	flag := take(1)[0]
	s.Flag = SigFlag(flag &^ extendedBit)
	s.ValidatorAddress = Address(take(len(Address{})))
	s.Timestamp = d.time("timestamp", int64(binary.BigEndian.Uint64(take(8))), binary.BigEndian.Uint32(take(4)))
	s.Signature = Signature(take(len(Signature{})))
	if flag&extendedBit == 0 {
		return b, d.err
	}
	if len(b) < len(Signature{}) {
		return nil, errShortEntry
	}
	s.ExtensionSignature = take(len(Signature{}))
	extension, n := protowire.ConsumeBytes(b)
	if n < 0 {
		return nil, errShortEntry
	}
	if size := len(extension); size > 0 {
		s.Extension = extension[:size:size]
	}
	return b[n:], d.err
}

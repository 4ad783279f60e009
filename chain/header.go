package chain

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/rowcast/rowcast/chain/pb"
)

// BlockVersion is the version of the block protocol that every header states.
const BlockVersion = 11

const (
	maxChainIDBytes = 50
	maxAppHashBytes = 1024
)

// Header commits to a block and to the state in which it is executed.
type Header struct {
	AppVersion  uint64
	ChainID     string
	Height      int64
	Time        time.Time
	LastBlockID BlockID

	LastCommitHash     Hash
	DataHash           Hash // the data root
	ValidatorsHash     Hash
	NextValidatorsHash Hash
	ConsensusHash      Hash
	AppHash            []byte // after the previous block
	LastResultsHash    Hash
	EvidenceHash       Hash
	ProposerAddress    Address
}

// Hash returns the Merkle root of the header's fields, which is the block's hash.
func (h *Header) Hash() Hash {
	var t merkleTree
	t.add(appendVarint(appendVarint(t.leaf(), 1, BlockVersion), 2, int64(h.AppVersion)))
	t.add(appendString(t.leaf(), 1, h.ChainID))
	t.add(appendVarint(t.leaf(), 1, h.Height))
	t.add(appendTimeBody(t.leaf(), h.Time))
	t.add(appendBlockIDBody(t.leaf(), h.LastBlockID))
	for _, field := range [...][]byte{
		h.LastCommitHash[:], h.DataHash[:], h.ValidatorsHash[:], h.NextValidatorsHash[:], h.ConsensusHash[:],
		h.AppHash, h.LastResultsHash[:], h.EvidenceHash[:], h.ProposerAddress[:],
	} {
		t.add(appendBytes(t.leaf(), 1, field))
	}
	return t.root()
}

func (h *Header) validate() error {
	return cmp.Or(
		validateChainID(h.ChainID),
		validateHeightAndRound(h.Height, 0),
		validateTime("time", h.Time),
		h.LastBlockID.Validate(),
		validateAppHash(h.AppHash),
	)
}

// validateChainID admits only text that is safe in protocol IDs and logs.
func validateChainID(id string) error {
	switch {
	case id == "":
		return errors.New("chain_id is missing")
	case len(id) > maxChainIDBytes:
		return fmt.Errorf("chain_id has %d bytes, the limit is %d", len(id), maxChainIDBytes)
	case !printable(id):
		return fmt.Errorf("chain_id %q has a character that is not printable", id)
	}
	return nil
}

func printable(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) })
}

func validateAppHash(hash []byte) error {
	if len(hash) > maxAppHashBytes {
		return fmt.Errorf("app_hash has %d bytes, the limit is %d", len(hash), maxAppHashBytes)
	}
	return nil
}

// ToProto returns the header's message.
func (h *Header) ToProto() *pb.Header {
	c := *h // the message must not point into h's arrays
	return &pb.Header{
		AppVersion:         c.AppVersion,
		ChainId:            c.ChainID,
		Height:             c.Height,
		Seconds:            c.Time.Unix(),
		Nanos:              uint32(c.Time.Nanosecond()),
		LastBlockId:        c.LastBlockID.ToProto(),
		LastCommitHash:     c.LastCommitHash[:],
		DataHash:           c.DataHash[:],
		ValidatorsHash:     c.ValidatorsHash[:],
		NextValidatorsHash: c.NextValidatorsHash[:],
		ConsensusHash:      c.ConsensusHash[:],
		AppHash:            c.AppHash,
		LastResultsHash:    c.LastResultsHash[:],
		EvidenceHash:       c.EvidenceHash[:],
		ProposerAddress:    c.ProposerAddress[:],
	}
}

// HeaderFromProto returns the well-formed header in p.
func HeaderFromProto(p *pb.Header) (*Header, error) {
	if p == nil {
		return nil, errors.New("header is missing")
	}
	var d decoder
	h := &Header{
		AppVersion:         p.AppVersion,
		ChainID:            p.ChainId,
		Height:             p.Height,
		Time:               d.time("time", p.Seconds, p.Nanos),
		LastBlockID:        d.blockID(p.LastBlockId),
		LastCommitHash:     d.hash("last commit hash", p.LastCommitHash),
		DataHash:           d.hash("data hash", p.DataHash),
		ValidatorsHash:     d.hash("validators hash", p.ValidatorsHash),
		NextValidatorsHash: d.hash("next validators hash", p.NextValidatorsHash),
		ConsensusHash:      d.hash("consensus hash", p.ConsensusHash),
		AppHash:            p.AppHash,
		LastResultsHash:    d.hash("last results hash", p.LastResultsHash),
		EvidenceHash:       d.hash("evidence hash", p.EvidenceHash),
		ProposerAddress:    d.address("proposer address", p.ProposerAddress),
	}
	if d.check(h.validate()); d.err != nil {
		return nil, fmt.Errorf("header: %w", d.err)
	}
	return h, nil
}

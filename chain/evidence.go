package chain

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain/pb"
)

// MaxEvidence bounds the pieces of evidence in a head, whatever the chain's
// parameters, so that a head always fits its frame.
const MaxEvidence = 1000

var errTooMuchEvidence = fmt.Errorf("more than %d pieces of evidence", MaxEvidence)

// Evidence shows that a validator voted twice in one step. The votes have no
// extensions, and VoteA's block id sorts before VoteB's.
//
// Where [Params.AttacksEnabled], it may instead show an attack on light clients,
// and then has neither votes nor ValidatorPower.
type Evidence struct {
	VoteA, VoteB     *Vote
	TotalVotingPower int64
	ValidatorPower   int64
	Timestamp        time.Time // of the block at Height
	Attack           *Attack
}

// Height returns the height at which the validator voted twice, or an attack's
// common height. Evidence expires with that height.
func (e *Evidence) Height() int64 {
	if e.Attack != nil {
		return e.Attack.CommonHeight
	}
	return e.VoteA.Height
}

// Hash identifies the evidence, as CometBFT does.
func (e *Evidence) Hash() Hash {
	if e.Attack != nil {
		return e.Attack.hash()
	}
	return sha256.Sum256(e.appendCanonical(nil))
}

// Offence is what evidence proves. A chain punishes each once, however many
// rounds and pairs of votes show it: an application could not tell them apart.
type Offence struct {
	Height    int64
	Validator Address
	// Attack is set for signing a forged header of that height. An attack with no
	// culprits is an offence of the zero address.
	Attack bool
}

// String names the validator, or the attack, and the height.
func (o Offence) String() string {
	if o.Attack {
		return fmt.Sprintf("an attack on light clients at height %d", o.Height)
	}
	return fmt.Sprintf("validator %v at height %d", o.Validator, o.Height)
}

// Offence returns the first of [Evidence.Offences], and a double vote's only one.
func (e *Evidence) Offence() Offence { return e.Offences()[0] }

// Offences returns what the evidence proves: for an attack, one for each culprit
// in order. It is never empty.
func (e *Evidence) Offences() []Offence {
	if e.Attack != nil {
		return e.Attack.offences()
	}
	return []Offence{{Height: e.Height(), Validator: e.VoteA.ValidatorAddress}}
}

// Size returns what the evidence counts for against [Params.EvidenceMaxBytes],
// which is its size in a CometBFT block.
func (e *Evidence) Size() int64 {
	nested := func(size int) int { return protowire.SizeTag(1) + protowire.SizeBytes(size) }
	return int64(nested(nested(len(e.appendCanonical(nil)))))
}

// Horizon is how far back evidence may reach. The zero value excludes nothing.
type Horizon struct {
	Height int64
	Time   time.Time
}

// Advance returns the horizon of s, given that of the state before. Neither of
// its limits ever moves back, since nodes may have pruned what lies behind them.
// So a larger maximum age takes effect as the chain grows.
func (h Horizon) Advance(s State) Horizon {
	h.Height = max(h.Height, s.LastHeight-s.Params.EvidenceMaxAgeBlocks)
	if t := s.LastTime.Add(-s.Params.EvidenceMaxAge); t.After(h.Time) {
		h.Time = t
	}
	return h
}

// Excludes reports whether evidence of the block with this height and time is
// too old, which takes both too many blocks and too long.
func (h Horizon) Excludes(height int64, blockTime time.Time) bool {
	return height < h.Height && blockTime.Before(h.Time)
}

// ConflictingVotes returns copies of two votes as [Evidence] has them, or says
// why they do not conflict.
func ConflictingVotes(first, second *Vote) (a, b *Vote, err error) {
	a, b = new(*first), new(*second)
	a.Extension, a.ExtensionSignature, b.Extension, b.ExtensionSignature = nil, nil, nil, nil
	if bytes.Compare(sortKey(a.BlockID), sortKey(b.BlockID)) > 0 {
		a, b = b, a
	}
	return a, b, validateConflict(a, b)
}

// Validate checks that the votes conflict. It checks neither their signatures
// nor that the powers and the time are those of the chain, and of an attack only
// the outer form.
func (e *Evidence) Validate() error {
	if e.Attack != nil {
		return e.validateAttack()
	}
	if err := validateConflict(e.VoteA, e.VoteB); err != nil {
		return err
	}
	if e.ValidatorPower < 1 || e.ValidatorPower > e.TotalVotingPower || e.TotalVotingPower > maxTotalPower {
		return fmt.Errorf("a power of %d out of %d is impossible", e.ValidatorPower, e.TotalVotingPower)
	}
	return validateTime("timestamp", e.Timestamp)
}

func validateConflict(a, b *Vote) error {
	for _, v := range [...]*Vote{a, b} {
		if v == nil {
			return errors.New("a vote is missing")
		}
		if err := v.Validate(); err != nil {
			return err
		}
		if len(v.ExtensionSignature) > 0 {
			return errors.New("a vote has an extension")
		}
	}
	switch {
	case a.Type != b.Type || a.Height != b.Height || a.Round != b.Round:
		return errors.New("the votes are from different steps")
	case a.ValidatorAddress != b.ValidatorAddress || a.ValidatorIndex != b.ValidatorIndex:
		return errors.New("the votes are from different validators")
	case a.BlockID == b.BlockID:
		return errors.New("the votes are for the same block")
	case bytes.Compare(sortKey(a.BlockID), sortKey(b.BlockID)) > 0:
		return errors.New("the votes are out of order")
	}
	return nil
}

// sortKey orders block ids as CometBFT does, with nil first.
func sortKey(id BlockID) []byte {
	if id.IsZero() {
		return nil
	}
	return appendDataIDBody(id.Hash[:], id.Data)
}

func (e *Evidence) appendCanonical(b []byte) []byte {
	if e.Attack != nil {
		return appendTime(appendVarint(e.Attack.appendCanonical(b), 4, e.TotalVotingPower), 5, e.Timestamp)
	}
	b = appendEvidenceVote(b, 1, e.VoteA)
	b = appendEvidenceVote(b, 2, e.VoteB)
	b = appendVarint(b, 3, e.TotalVotingPower)
	b = appendVarint(b, 4, e.ValidatorPower)
	return appendTime(b, 5, e.Timestamp)
}

func appendEvidenceVote(b []byte, field protowire.Number, v *Vote) []byte {
	body := make([]byte, 0, 256)
	body = appendVarint(body, 1, int64(v.Type))
	body = appendVarint(body, 2, v.Height)
	body = appendVarint(body, 3, int64(v.Round))
	body = appendBlockID(body, 4, v.BlockID)
	body = appendTime(body, 5, v.Timestamp)
	body = appendBytes(body, 6, v.ValidatorAddress[:])
	body = appendVarint(body, 7, int64(v.ValidatorIndex))
	body = appendBytes(body, 8, v.Signature[:])
	return appendMessage(b, field, body)
}

func evidenceHash(list []*Evidence) Hash {
	var t merkleTree
	for _, e := range list {
		t.add(e.appendCanonical(t.leaf()))
	}
	return t.root()
}

func validateEvidenceList(list []*Evidence) error {
	if len(list) > MaxEvidence {
		return errTooMuchEvidence
	}
	for i, e := range list {
		if e == nil {
			return fmt.Errorf("evidence %d is missing", i)
		}
		if err := e.Validate(); err != nil {
			return fmt.Errorf("evidence %d: %w", i, err)
		}
	}
	if size := attackBytes(list); size > MaxAttackBytes {
		return fmt.Errorf("%d bytes of evidence of attacks, the limit is %d", size, MaxAttackBytes)
	}
	return nil
}

// ToProto returns the evidence's message.
func (e *Evidence) ToProto() *pb.Evidence {
	p := &pb.Evidence{
		TotalVotingPower: e.TotalVotingPower,
		ValidatorPower:   e.ValidatorPower,
		Seconds:          e.Timestamp.Unix(),
		Nanos:            uint32(e.Timestamp.Nanosecond()),
	}
	if e.Attack != nil {
		p.Attack = e.Attack.toProto()
	} else {
		p.VoteA, p.VoteB = e.VoteA.ToProto(), e.VoteB.ToProto()
	}
	return p
}

// EvidenceFromProto returns the well-formed evidence in p.
func EvidenceFromProto(p *pb.Evidence) (*Evidence, error) {
	if p == nil {
		return nil, errors.New("evidence is missing")
	}
	var d decoder
	e := &Evidence{
		TotalVotingPower: p.TotalVotingPower,
		ValidatorPower:   p.ValidatorPower,
		Timestamp:        d.time("timestamp", p.Seconds, p.Nanos),
	}
	var err error
	// Votes come first, as they do for a release that knows no attacks.
	if p.Attack != nil && p.VoteA == nil && p.VoteB == nil {
		e.Attack, err = attackFromProto(p.Attack)
	} else {
		e.VoteA, err = VoteFromProto(p.VoteA)
		d.check(err)
		e.VoteB, err = VoteFromProto(p.VoteB)
	}
	d.check(err)
	if d.check(e.Validate()); d.err != nil {
		return nil, fmt.Errorf("evidence: %w", d.err)
	}
	return e, nil
}

func packEvidence(list []*Evidence) []byte {
	var packed []byte
	for _, e := range list {
		b, _ := proto.Marshal(e.ToProto()) // only a string can fail to encode, and there is none
		packed = protowire.AppendBytes(packed, b)
	}
	return packed
}

func unpackEvidence(packed []byte) ([]*Evidence, error) {
	var list []*Evidence
	for len(packed) > 0 {
		if len(list) == MaxEvidence {
			return nil, errTooMuchEvidence
		}
		b, n := protowire.ConsumeBytes(packed)
		if n < 0 {
			return nil, fmt.Errorf("evidence: %w", protowire.ParseError(n))
		}
		var p pb.Evidence
		if err := proto.Unmarshal(b, &p); err != nil {
			return nil, fmt.Errorf("evidence: %w", err)
		}
		e, err := EvidenceFromProto(&p)
		if err != nil {
			return nil, err
		}
		list, packed = append(list, e), packed[n:]
	}
	return list, nil
}

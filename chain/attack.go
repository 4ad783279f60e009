package chain

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/rowcast/rowcast/chain/pb"
)

// MaxAttackBytes bounds the [Evidence.Size] of all attacks in a head, whatever the
// chain's parameters, so that a head always fits its frame.
const MaxAttackBytes = 1 << 20

// AttacksEnabled reports whether blocks may have evidence of attacks on light
// clients, which releases without this method cannot read. They may while
// EvidenceMaxAge is one nanosecond over a positive number of whole seconds.
//
// The switch is in a parameter that exists, since ABCI can carry no other. So any
// application can turn it, and older releases store it too: whenever a node is
// upgraded, it has the same setting at every height as all others.
func (p Params) AttacksEnabled() bool {
	return p.EvidenceMaxAge > time.Second && p.EvidenceMaxAge%time.Second == time.Nanosecond
}

// Attack is a header that is not the chain's, signed by enough of its validators
// to deceive a light client.
type Attack struct {
	// Forged is CometBFT's LightBlock message: the header, its commit and its
	// validators. It stays in that form because a forger is not bound to ours: its
	// block need not be a square, nor its set be in order.
	Forged []byte
	// CommonHeight is that of the validators whom the light client trusted.
	CommonHeight int64
	Culprits     []Validator
}

// AttackBytes returns the size of the head's evidence of attacks.
func (h *Head) AttackBytes() int { return attackBytes(h.Evidence) }

func attackBytes(list []*Evidence) (size int) {
	for _, e := range list {
		if e.Attack != nil {
			size += int(e.Size())
		}
	}
	return size
}

// target reads the height and the block hash from the forged commit. They are
// zero if it has none.
func (a *Attack) target() (height int64, hash Hash) {
	const signedHeader, commit, commitHeight, blockID, blockHash = 1, 2, 1, 3, 1
	c := submessage(submessage(a.Forged, signedHeader), commit)
	copy(hash[:], submessage(submessage(c, blockID), blockHash))
	number, _ := protowire.ConsumeVarint(fieldValue(c, commitHeight, protowire.VarintType))
	return int64(number), hash
}

func submessage(message []byte, field protowire.Number) []byte {
	body, _ := protowire.ConsumeBytes(fieldValue(message, field, protowire.BytesType))
	return body
}

// fieldValue returns the encoded value of the first such field, or nil.
func fieldValue(message []byte, field protowire.Number, kind protowire.Type) []byte {
	for {
		number, found, size := protowire.ConsumeField(message)
		if size < 0 {
			return nil
		}
		if number == field && found == kind {
			_, _, tagSize := protowire.ConsumeTag(message)
			return message[tagSize:size]
		}
		message = message[size:]
	}
}

// hash is CometBFT's, which leaves out the last byte of the header's.
func (a *Attack) hash() Hash {
	_, header := a.target()
	header[len(header)-1] = 0
	return sha256.Sum256(binary.AppendVarint(header[:], a.CommonHeight))
}

// offences go by the forged height, which is signed. Whoever holds the evidence
// can change the common height, the priorities and the choice of signatures.
func (a *Attack) offences() []Offence {
	height, _ := a.target()
	list := make([]Offence, max(1, len(a.Culprits)))
	for i := range list {
		list[i] = Offence{Height: height, Attack: true}
	}
	for i, v := range a.Culprits {
		list[i].Validator = v.Address
	}
	return list
}

func (e *Evidence) validateAttack() error {
	a := e.Attack
	switch height, _ := a.target(); {
	case e.VoteA != nil || e.VoteB != nil || e.ValidatorPower != 0:
		return errors.New("it is both a double vote and an attack")
	case a.CommonHeight < 1 || a.CommonHeight > height:
		return fmt.Errorf("the common height is %d, want 1 to the forged height, %d", a.CommonHeight, height)
	case e.TotalVotingPower < 1 || e.TotalVotingPower > maxTotalPower:
		return fmt.Errorf("a total power of %d is impossible", e.TotalVotingPower)
	case len(a.Culprits) > MaxValidators: // or no node could decode it
		return fmt.Errorf("it has %d culprits, the limit is %d", len(a.Culprits), MaxValidators)
	case e.Size() > MaxAttackBytes:
		return fmt.Errorf("it has %d bytes, the limit is %d", e.Size(), MaxAttackBytes)
	}
	for i, v := range a.Culprits {
		if v.Address != v.PubKey.Address() {
			return fmt.Errorf("culprit %d has address %v, which is not that of its key", i, v.Address)
		}
	}
	return validateTime("timestamp", e.Timestamp)
}

// appendCanonical writes the first fields of CometBFT's LightClientAttackEvidence.
func (a *Attack) appendCanonical(b []byte) []byte {
	b = appendVarint(appendMessage(b, 1, a.Forged), 2, a.CommonHeight)
	for _, v := range a.Culprits {
		var key [2 + len(PubKey{})]byte
		var buffer [80]byte
		body := appendMessage(appendBytes(buffer[:0], 1, v.Address[:]), 2, appendBytes(key[:0], 1, v.PubKey[:]))
		b = appendMessage(b, 3, appendVarint(appendVarint(body, 3, v.Power), 4, v.Priority))
	}
	return b
}

// The layout of a packed culprit is described in pb/chain.proto.
const packedCulpritSize = len(PubKey{}) + 8 + 8

func (a *Attack) toProto() *pb.Attack {
	packed := make([]byte, 0, len(a.Culprits)*packedCulpritSize)
	for _, v := range a.Culprits {
		packed = binary.BigEndian.AppendUint64(append(packed, v.PubKey[:]...), uint64(v.Power))
		packed = binary.BigEndian.AppendUint64(packed, uint64(v.Priority))
	}
	return &pb.Attack{Forged: a.Forged, CommonHeight: a.CommonHeight, Culprits: packed}
}

func attackFromProto(p *pb.Attack) (*Attack, error) {
	if size := len(p.Culprits); size%packedCulpritSize != 0 || size > MaxValidators*packedCulpritSize {
		return nil, fmt.Errorf("%d bytes are no list of up to %d culprits", size, MaxValidators)
	}
	a := &Attack{Forged: p.Forged, CommonHeight: p.CommonHeight}
	for rest := p.Culprits; len(rest) > 0; rest = rest[packedCulpritSize:] {
		key, numbers := PubKey(rest), rest[len(PubKey{}):]
		a.Culprits = append(a.Culprits, Validator{
			Address: key.Address(), PubKey: key,
			Power: int64(binary.BigEndian.Uint64(numbers)), Priority: int64(binary.BigEndian.Uint64(numbers[8:])),
		})
	}
	return a, nil
}

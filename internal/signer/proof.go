package signer

import (
	"encoding/binary"
	"time"

	"github.com/rowcast/rowcast/chain"
)

// proof is the prevotes behind a lock, as they are stored. The lock gives the rest
// of each. It is a string so that states can be copied and compared.
//
//	validator index (4) | seconds (8) | nanoseconds (4) | signature (64)
type proof string

const prevoteSize = 16 + len(chain.Signature{})

func newProof(lock *chain.Vote, polka []*chain.Vote) proof {
	packed := make([]byte, 0, len(polka)*prevoteSize)
	for _, v := range polka {
		if v == nil || v.Type != chain.Prevote || v.Height != lock.Height || v.Round != lock.Round || v.BlockID != lock.BlockID {
			continue
		}
		packed = binary.BigEndian.AppendUint32(packed, uint32(v.ValidatorIndex))
		packed = binary.BigEndian.AppendUint64(packed, uint64(v.Timestamp.Unix()))
		packed = binary.BigEndian.AppendUint32(packed, uint32(v.Timestamp.Nanosecond()))
		packed = append(packed, v.Signature[:]...)
	}
	return proof(packed)
}

func (p proof) prevotes(lock message) []*chain.Vote {
	var votes []*chain.Vote
	for b := []byte(p); len(b) >= prevoteSize; b = b[prevoteSize:] {
		votes = append(votes, &chain.Vote{
			Type: chain.Prevote, Height: lock.Position.Height, Round: lock.Position.Round, BlockID: lock.BlockID,
			ValidatorIndex: int32(binary.BigEndian.Uint32(b)),
			Timestamp:      time.Unix(int64(binary.BigEndian.Uint64(b[4:])), int64(binary.BigEndian.Uint32(b[12:]))).UTC(),
			Signature:      chain.Signature(b[16:]),
		})
	}
	return votes
}

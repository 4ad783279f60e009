package datastore

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/rowcast/rowcast/chain"
)

// Trace is what a forged header of a height is compared with. It is made from
// the blocks while they last, and written only as they are pruned.
type Trace struct {
	Hash chain.Hash // of the header
	// Round and Signers are of the commit in the next block, on which all nodes
	// agree. There are no signers until that block is decided.
	Round   int32
	Signers chain.Bits

	derived chain.Hash
}

// NewTrace returns the trace of a header. next may be nil.
func NewTrace(h *chain.Header, next *chain.Head) Trace {
	t := Trace{Hash: h.Hash(), derived: digest(h.ValidatorsHash[:], h.NextValidatorsHash[:], h.ConsensusHash[:], h.AppHash, h.LastResultsHash[:])}
	if next != nil {
		t.Round, t.Signers = next.LastCommit.Round, chain.NewBits(len(next.LastCommit.Signatures))
		for i, sig := range next.LastCommit.Signatures {
			if sig.Flag == chain.SigCommit {
				t.Signers.Set(i)
			}
		}
	}
	return t
}

// Derives reports whether these are the header's hashes that follow from the
// chain before it, and so are the same in every valid block of its height.
func (t Trace) Derives(validators, nextValidators, consensus, app, lastResults []byte) bool {
	return t.derived == digest(validators, nextValidators, consensus, app, lastResults)
}

func digest(fields ...[]byte) chain.Hash {
	var b []byte
	for _, field := range fields {
		b = append(binary.AppendUvarint(b, uint64(len(field))), field...)
	}
	return sha256.Sum256(b)
}

// A stored trace is its two hashes, the round, the number of validators, and their bits.
const traceFixedSize = 2*sha256.Size + 4 + 2

func (t Trace) bytes() []byte {
	b := binary.BigEndian.AppendUint32(slices.Concat(t.Hash[:], t.derived[:]), uint32(t.Round))
	return append(binary.BigEndian.AppendUint16(b, uint16(t.Signers.Len())), t.Signers.Bytes()...)
}

func parseTrace(b []byte) (t Trace, err error) {
	if len(b) < traceFixedSize {
		return t, errors.New("it is cut short")
	}
	numbers := b[2*sha256.Size:]
	t = Trace{Hash: chain.Hash(b), derived: chain.Hash(b[sha256.Size:]), Round: int32(binary.BigEndian.Uint32(numbers))}
	t.Signers, err = chain.BitsFromBytes(int(binary.BigEndian.Uint16(numbers[4:])), b[traceFixedSize:])
	return t, err
}

// Trace is known for an executed block whose parameters have attacks enabled,
// wherever its BlockTime is. For any other it is ErrNotFound, pruned or not.
func (s *Store) Trace(height int64) (Trace, error) {
	t, err := s.traceBlocks(height)
	// In this order, since one write takes the blocks and leaves the record.
	if errors.Is(err, ErrNotFound) {
		var b []byte
		if b, err = s.get(traces.at(height)); err == nil {
			if t, err = parseTrace(b); err != nil {
				err = damaged(traces.at(height), err)
			}
		}
	}
	return t, about("trace", height, err)
}

func (s *Store) traceBlocks(height int64) (Trace, error) {
	if enabled, err := s.attacksEnabled(height); err != nil {
		return Trace{}, err
	} else if !enabled {
		return Trace{}, ErrNotFound
	}
	head, err := s.Head(height)
	var next *chain.Head
	if err == nil && height < s.Height() {
		next, err = s.Head(height + 1)
	}
	if err != nil {
		return Trace{}, err
	}
	return NewTrace(&head.Header, next), nil
}

func (s *Store) attacksEnabled(height int64) (bool, error) {
	p, err := s.paramsInForce(height)
	return p.AttacksEnabled(), err
}

// keepTraces adds, to the write that raises the base, what attacks still need
// of the heights that it drops.
func (s *Store) keepTraces(b *batch, from, to int64) error {
	_, unexpired, err := s.expiredSpan(from, to)
	if err != nil {
		return err
	}
	for height := max(from, unexpired); height < to; height++ {
		switch t, err := s.traceBlocks(height); {
		case err == nil:
			b.put(traces.at(height), t.bytes())
			b.raiseVersion()
		case !errors.Is(err, ErrNotFound):
			return err
		}
	}
	return s.keepOffences(b, to, unexpired)
}

// keepOffences puts back the expired offences that the lowest block's attacks
// name. Executing it again takes knowing which of its culprits were new.
func (s *Store) keepOffences(b *batch, base, unexpired int64) error {
	if enabled, err := s.attacksEnabled(base); err != nil || !enabled {
		return err
	}
	head, err := s.Head(base)
	if err != nil {
		return err
	}
	for _, e := range head.Evidence {
		for _, o := range e.Offences() {
			if !o.Attack || o.Height >= unexpired {
				continue
			}
			at, err := s.PunishedAt(o)
			if err != nil {
				return err
			}
			if at > 0 && at < base {
				b.putOffence(o, at)
			}
		}
	}
	return nil
}

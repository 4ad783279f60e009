package datastore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/rowcast/rowcast/chain"
	chainpb "github.com/rowcast/rowcast/chain/pb"
)

// What evidence is judged by is written with the state, so it can neither lag
// nor lead it. It outlives the blocks: a height's records go only when no state
// that the store can return to would accept evidence of that height.

// A moment is a block's time, and the horizon of the state after it.
type moment struct {
	time    time.Time
	horizon chain.Horizon
}

const (
	timeSize   = 12
	momentSize = 2*timeSize + 8
)

func appendTime(b []byte, t time.Time) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(b, uint64(t.Unix())), uint32(t.Nanosecond()))
}

func readTime(b []byte) time.Time {
	return time.Unix(int64(binary.BigEndian.Uint64(b)), int64(binary.BigEndian.Uint32(b[8:]))).UTC()
}

func (m moment) bytes() []byte {
	b := appendTime(appendTime(make([]byte, 0, momentSize), m.time), m.horizon.Time)
	return binary.BigEndian.AppendUint64(b, uint64(m.horizon.Height))
}

func (s *Store) moment(height int64) (moment, error) {
	b, err := s.get(times.at(height))
	if err != nil {
		return moment{}, err
	}
	if len(b) != momentSize {
		return moment{}, damaged(times.at(height), fmt.Errorf("it has %d bytes, want %d", len(b), momentSize))
	}
	horizon := chain.Horizon{Time: readTime(b[timeSize:]), Height: int64(binary.BigEndian.Uint64(b[2*timeSize:]))}
	return moment{readTime(b), horizon}, nil
}

// BlockTime is the time of an executed block. It is known from Base on, and
// below that for as long as evidence of the height can be accepted.
func (s *Store) BlockTime(height int64) (time.Time, error) {
	m, err := s.moment(height)
	return m.time, about("block time", height, err)
}

// Horizon says which evidence is too old for the block after this executed one.
func (s *Store) Horizon(height int64) (chain.Horizon, error) {
	m, err := s.moment(height)
	return m.horizon, about("evidence horizon", height, err)
}

// Voters has the keys and powers of Validators, but not its priorities. It is
// known wherever Validators or BlockTime is.
func (s *Store) Voters(height int64) (*chain.ValidatorSet, error) {
	if state := s.state.Load(); state == nil || height > state.Height()+1 {
		return nil, about("validators", height, ErrNotFound)
	}
	stored, err := s.inForce(validators, height)
	if err != nil {
		return nil, about("validators", height, err)
	}
	set, err := load(s, validators.at(stored), new(chainpb.ValidatorSet), chain.ValidatorSetFromProto)
	return set, about("validators", height, err)
}

// PunishedAt is the height of the first executed block that had evidence of o, or 0.
// It is known wherever the offence's BlockTime is.
func (s *Store) PunishedAt(o chain.Offence) (int64, error) {
	value, err := s.get(offenceKey(o))
	if errors.Is(err, ErrNotFound) {
		return 0, nil
	}
	if err != nil {
		return 0, about("offence", o.Height, err)
	}
	return punishedAt(offenceKey(o), value)
}

func punishedAt(key string, value []byte) (int64, error) {
	height, n := binary.Uvarint(value)
	if n != len(value) || height == 0 || height > math.MaxInt64 {
		return 0, damaged(key, errors.New("it is not a height"))
	}
	return int64(height), nil
}

// putMoment records the last block of state, which had the given evidence.
func (s *Store) putMoment(b *batch, state chain.State, evidence []*chain.Evidence) {
	before, err := s.moment(state.LastHeight - 1)
	if err != nil && !errors.Is(err, ErrNotFound) { // the first block has none before it
		b.err = errors.Join(b.err, err)
	}
	b.put(times.at(state.LastHeight), moment{state.LastTime, before.horizon.Advance(state)}.bytes())
	for _, e := range evidence {
		for _, o := range e.Offences() {
			// An attack may name culprits of an earlier block beside new ones.
			at, err := s.PunishedAt(o)
			if b.err = errors.Join(b.err, err); at == 0 || at >= state.LastHeight {
				b.putOffence(o, state.LastHeight)
			}
		}
	}
}

func (b *batch) putOffence(o chain.Offence, punishedAt int64) {
	b.put(offenceKey(o), binary.AppendUvarint(nil, uint64(punishedAt)))
}

// deleteMoments forgets the blocks from a height on, and the evidence in them.
func (s *Store) deleteMoments(b *batch, from int64) {
	b.deleteSpan(times.from(from))
	it, err := s.iterate(offences.all())
	if err != nil {
		b.err = errors.Join(b.err, err)
		return
	}
	for ok := it.First(); ok && b.err == nil; ok = it.Next() {
		var height int64
		if height, b.err = punishedAt(string(it.Key()), it.Value()); height >= from {
			b.delete(string(it.Key()))
		}
	}
	b.err = errors.Join(b.err, it.Close())
}

// lowestUnexpired is the first height from the given one on whose evidence is
// not too old for the state after block base. It is below base.
func (s *Store) lowestUnexpired(from, base int64) (int64, error) {
	at, err := s.moment(base)
	if err != nil {
		return 0, about("evidence horizon", base, err)
	}
	// Block times only grow, so the expired heights come first.
	for below := at.horizon.Height; from < below; {
		middle := from + (below-from)/2
		t, err := s.BlockTime(middle)
		if err != nil {
			return 0, err
		}
		if at.horizon.Excludes(middle, t) {
			from = middle + 1
		} else {
			below = middle
		}
	}
	return from, nil
}

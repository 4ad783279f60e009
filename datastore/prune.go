package datastore

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/rowcast/rowcast/chain"
)

const (
	// heightsPerBatch bounds one deletion, so that other writes never wait long.
	heightsPerBatch = 64
	// Disk is reclaimed once the deleted bytes reach both minGarbage and one
	// part in garbageParts of the store.
	minGarbage   = 32 << 20
	garbageParts = 8
)

type pruning struct {
	turn      chan struct{} // the right to prune, and to use the fields below
	garbage   uint64        // bytes deleted since disk was last reclaimed
	reclaimed bool          // since Open; until then, an earlier run may have left garbage
	oldest    int64         // no block time is below it; saves a seek through the deleted ones
}

// Prune drops the heights under below, but never that of the last saved state,
// which a restart needs, nor what it takes to judge evidence that has not
// expired. It goes from the lowest up in small atomic steps, so a crash or the
// end of ctx leaves every height from Base on whole. It holds up neither readers
// nor writers. When enough has been dropped, it gives the space back to the file
// system before it returns.
func (s *Store) Prune(ctx context.Context, below int64) error {
	if err := s.prune(ctx, below); err != nil {
		return fmt.Errorf("prune below height %d: %w", below, err)
	}
	return nil
}

func (s *Store) prune(ctx context.Context, below int64) error {
	select {
	case s.pruning.turn <- struct{}{}:
		defer func() { <-s.pruning.turn }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	state := s.state.Load()
	if state == nil || s.Height() == 0 {
		return nil
	}
	below = min(below, state.LastHeight, s.Height())
	for base := s.Base(); base < below; base = s.Base() {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err := s.raiseBase(base, min(below, base+heightsPerBatch)); err != nil {
			return err
		}
	}
	return s.reclaim(ctx, state)
}

func (s *Store) raiseBase(from, to int64) error {
	spans, err := s.spansBetween(from, to)
	if err != nil {
		return err
	}
	b := s.newBatch(0)
	s.deleteHashes(b, from, to)
	for _, keys := range spans {
		s.pruning.garbage += s.deleteEach(b, keys)
	}
	b.err = errors.Join(b.err, s.keepTraces(b, from, to))
	if b.err == nil {
		s.base.Store(to)
	}
	return b.commit()
}

// spansBetween gives the keys that a store with base from needs, and one with
// base to does not.
func (s *Store) spansBetween(from, to int64) ([]span, error) {
	var spans []span
	for _, t := range []table{blocks, commits, metas, results, rows} {
		spans = append(spans, t.between(from, to))
	}
	// A rollback can return to the state after block to, so its horizon counts.
	oldest, unexpired, err := s.expiredSpan(from, to)
	if err != nil {
		return nil, err
	}
	if oldest < unexpired {
		spans = append(spans, times.between(oldest, unexpired), offences.between(oldest, unexpired), traces.between(oldest, unexpired))
	}
	// Later heights derive from the entry in force. To execute the lowest block
	// again takes the validators of the height before it, which is unexpired.
	for t, heights := range map[table][2]int64{params: {from, to}, validators: {max(0, oldest-1), unexpired}} {
		first, firstErr := s.inForce(t, heights[0])
		kept, keptErr := s.inForce(t, heights[1])
		if err := errors.Join(firstErr, keptErr); err != nil {
			return nil, err
		}
		if first < kept {
			spans = append(spans, t.between(first, kept))
		}
	}
	return spans, nil
}

// expiredSpan gives the heights whose evidence records a store with base from
// has, and one with base to does not need.
func (s *Store) expiredSpan(from, to int64) (oldest, unexpired int64, err error) {
	if oldest, _, err = s.heights(times, times.from(s.pruning.oldest)); err != nil {
		return 0, 0, err
	}
	s.pruning.oldest = oldest
	unexpired, err = s.lowestUnexpired(oldest, to)
	return min(from, oldest), unexpired, err
}

func (s *Store) deleteHashes(b *batch, from, below int64) {
	for height := from; height < below && b.err == nil; height++ {
		var meta Meta
		meta, b.err = s.Meta(height)
		b.delete(hashKey(meta.ID.Hash))
	}
}

// deleteEach deletes keys one by one, without reading their values, and counts
// the bytes. Range deletions at every height would slow down all reads.
func (s *Store) deleteEach(b *batch, keys span) (size uint64) {
	it, err := s.iterate(keys)
	if err != nil {
		b.err = errors.Join(b.err, err)
		return 0
	}
	for ok := it.First(); ok && b.err == nil; ok = it.Next() {
		value := it.LazyValue()
		size += uint64(len(it.Key()) + value.Len())
		b.err = b.writes.DeleteSized(it.Key(), uint32(min(uint64(value.Len()), math.MaxUint32)), nil)
	}
	b.err = errors.Join(b.err, it.Close())
	return size
}

// reclaim compacts the pruned heights if that is worth it. Pebble would be slow
// to: nothing is written there again, and rows weigh little in its tables. A
// blob file goes when no table refers to it any more.
func (s *Store) reclaim(ctx context.Context, state *chain.State) error {
	p, db := &s.pruning, s.db.DB
	if s.Base() <= state.InitialHeight {
		return nil
	}
	if p.reclaimed && (p.garbage < minGarbage || p.garbage < db.Metrics().DiskSpaceUsage()/garbageParts) {
		return nil
	}
	spans, err := s.spansBetween(0, s.Base())
	if err != nil {
		return err
	}
	for _, keys := range spans {
		if err := s.db.compact(ctx, keys); err != nil {
			return err
		}
	}
	p.garbage, p.reclaimed = 0, true
	return nil
}

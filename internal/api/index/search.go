package index

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet"
)

const (
	// MaxMatches is the most that a search may find.
	MaxMatches = 100_000
	// MaxScanned is the most keys and hits that a search may read.
	MaxScanned = 1_000_000

	sampleKeys = 256 // read to judge how common a term is
	fewTerms   = 8   // are worth looking up at each height that is still in question
)

var (
	// ErrNotFound means that no indexed block has the transaction.
	ErrNotFound = errors.New("not found")
	// ErrTooBroad is in the chain of the error of a search that passes a cap.
	ErrTooBroad = errors.New("the query is too broad")

	errMatches = fmt.Errorf("%w: it has more than %d matches; add a condition or a range of heights", ErrTooBroad, MaxMatches)
	errScanned = fmt.Errorf("%w: it reads more than %d index entries; use = or a range of heights", ErrTooBroad, MaxScanned)
)

// Position is where a transaction is. That of a block has Index 0.
type Position struct {
	Height int64
	Index  uint32
}

func (p Position) compare(o Position) int {
	return cmp.Or(cmp.Compare(p.Height, o.Height), cmp.Compare(p.Index, o.Index))
}

// hit is one event at a position.
type hit struct {
	Position
	event uint32
}

func (h hit) compare(o hit) int {
	return cmp.Or(h.Position.compare(o.Position), cmp.Compare(h.event, o.event))
}

// Find gives the position of a transaction. Of several it is the last that
// succeeded, or else the last.
func (x *Index) Find(ctx context.Context, hash chain.Hash) (Position, error) {
	s := x.newSearch(ctx, hashSpace)
	var found Position
	succeeded := false
	err := s.scanTerm(append([]byte{hashSpace}, hash[:]...), s.heights, func(h hit) {
		if ok := h.event == 0; ok || !succeeded {
			found, succeeded = h.Position, ok
		}
	})
	if err == nil && found.Height == 0 {
		err = ErrNotFound
	}
	return found, err
}

// SearchTxs gives the transactions that match, oldest first. A tx.hash alone gives what Find does.
func (x *Index) SearchTxs(ctx context.Context, q *query.Query) ([]Position, error) {
	for _, c := range q.Syntax() {
		switch {
		case c.Tag != types.TxHashKey || c.Op == syntax.TExists:
		case c.Op != syntax.TEq:
			return nil, fmt.Errorf("%s can only be compared with =", c.Tag)
		case len(q.Syntax()) == 1:
			hash, err := comet.ParseHash(c.Arg.Value())
			if err != nil {
				return nil, err
			}
			found, err := x.Find(ctx, hash)
			if errors.Is(err, ErrNotFound) {
				return nil, nil
			}
			return []Position{found}, err
		}
	}
	s := x.newSearch(ctx, txSpace)
	return s.run(q, types.TxHeightKey, []string{types.EventTx}, s.everyTx)
}

// SearchBlocks gives the blocks whose own events match, oldest first.
func (x *Index) SearchBlocks(ctx context.Context, q *query.Query) ([]Position, error) {
	s := x.newSearch(ctx, blockSpace)
	return s.run(q, types.BlockHeightKey, []string{types.EventNewBlock, types.EventNewBlockEvents}, s.everyBlock)
}

// search is one query in progress.
type search struct {
	ctx     context.Context
	x       *Index
	space   byte
	heights heights
	scanned int
}

func (x *Index) newSearch(ctx context.Context, space byte) *search {
	return &search{ctx: ctx, x: x, space: space, heights: heights{max(1, x.floor.Load(), x.store.Base()), x.Height()}}
}

// run first settles the conditions on what the node itself says of an event: its height, kind and hash.
func (s *search) run(q *query.Query, heightTag string, kinds []string, everything func() ([]Position, error)) ([]Position, error) {
	var plans []plan
	for _, c := range comet.Conditions(q) {
		var err error
		switch {
		case c.Tag == heightTag:
			err = s.heights.narrow(c)
		case c.HoldsFor(heightTag, ""), s.space == txSpace && c.Tag == types.TxHashKey && c.Op == syntax.TExists:
		case slices.ContainsFunc(kinds, func(kind string) bool { return c.HoldsFor(types.EventTypeKey, kind) }):
		case c.Tag == types.EventTypeKey:
			s.heights.through = 0
		default:
			var p plan
			p, err = s.plan(c)
			plans = append(plans, p)
		}
		if err != nil {
			return nil, err
		}
	}
	switch {
	case s.heights.from > s.heights.through:
		return nil, nil
	case len(plans) == 0:
		return everything()
	}
	if err := s.rarestFirst(plans); err != nil {
		return nil, err
	}

	// Conditions on one type of event must all hold in a single event: clients find a packet by its channel and number.
	var matches []Position
	events := make(map[string][]hit)
	for i, p := range plans {
		earlier, sameType := events[p.eventType]
		var hits []hit
		err := s.scanPlan(p, matches, func(h hit) {
			_, atMatch := slices.BinarySearchFunc(matches, h.Position, Position.compare)
			_, inEvent := slices.BinarySearchFunc(earlier, h, hit.compare)
			if i == 0 || atMatch && (inEvent || !sameType || p.eventType == "") {
				hits = append(hits, h)
			}
		})
		if err != nil || len(hits) == 0 {
			return nil, err
		}
		slices.SortFunc(hits, hit.compare)
		events[p.eventType], matches = hits, matches[:0]
		for _, h := range hits {
			matches = append(matches, h.Position)
		}
		matches = slices.Compact(matches)
	}
	if len(matches) > MaxMatches {
		return nil, errMatches
	}
	return matches, nil
}

// rarestFirst lets one rare term keep a search cheap, however common the others are.
func (s *search) rarestFirst(plans []plan) error {
	if len(plans) == 1 {
		return nil
	}
	for i := range plans {
		p, keys := &plans[i], 0
		if len(p.terms) == 0 && len(p.sweeps) > 0 {
			p.size = 1 << 30
		}
		for _, term := range p.terms {
			start, end := heightRange(term, s.heights.from, s.heights.through)
			err := s.x.keys.Scan(start, end, func(_, hits []byte) bool {
				p.size += len(hits)
				keys++
				return keys < sampleKeys
			})
			if err != nil {
				return err
			}
		}
	}
	slices.SortStableFunc(plans, func(a, b plan) int { return cmp.Compare(a.size, b.size) })
	return nil
}

// scanPlan visits the hits of a condition. Given candidates, it may skip other heights.
func (s *search) scanPlan(p plan, candidates []Position, visit func(hit)) error {
	for _, sw := range p.sweeps {
		err := s.scan(sw.start, sw.end, func(key, record []byte) error {
			value, hits, err := cutValue(key[len(sw.tag):], record)
			s.scanned += len(value) / maxText
			if err != nil || !s.heights.has(heightOf(key)) || !sw.accepts(string(value)) {
				return err
			}
			return s.visitHits(heightOf(key), hits, visit)
		})
		if err != nil {
			return err
		}
	}
	ranges := []heights{s.heights}
	if len(candidates) > 0 && len(p.terms) <= fewTerms {
		ranges = nil
		for _, at := range candidates {
			ranges = append(ranges, heights{at.Height, at.Height})
		}
		ranges = slices.Compact(ranges)
	}
	for _, term := range p.terms {
		for _, within := range ranges {
			if err := s.scanTerm(term, within, visit); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *search) scanTerm(term []byte, within heights, visit func(hit)) error {
	start, end := heightRange(term, within.from, within.through)
	return s.scan(start, end, func(key, hits []byte) error { return s.visitHits(heightOf(key), hits, visit) })
}

func (s *search) scan(start, end []byte, visit func(key, record []byte) error) error {
	failure := s.spend()
	if failure != nil {
		return failure
	}
	err := s.x.keys.Scan(start, end, func(key, record []byte) bool {
		if failure = s.spend(); failure == nil {
			failure = visit(key, record)
		}
		return failure == nil
	})
	return cmp.Or(err, failure)
}

func (s *search) visitHits(height int64, hits []byte, visit func(hit)) error {
	for len(hits) > 0 {
		tx, event, rest, err := cutHit(hits)
		if err = cmp.Or(err, s.spend()); err != nil {
			return err
		}
		visit(hit{Position{height, tx}, event})
		hits = rest
	}
	return nil
}

func (s *search) spend() error {
	if s.scanned++; s.scanned > MaxScanned {
		return errScanned
	}
	return s.ctx.Err()
}

func (s *search) everyTx() ([]Position, error) {
	var all []Position
	start, end := heightRange([]byte{countSpace}, s.heights.from, s.heights.through)
	err := s.scan(start, end, func(key, record []byte) error {
		count, _ := binary.Uvarint(record)
		if count > uint64(MaxMatches-len(all)) {
			return errMatches
		}
		for i := range uint32(count) {
			all = append(all, Position{heightOf(key), i})
		}
		return nil
	})
	return all, err
}

func (s *search) everyBlock() ([]Position, error) {
	if s.heights.through-s.heights.from >= MaxMatches {
		return nil, errMatches
	}
	var all []Position
	for height := s.heights.from; height <= s.heights.through; height++ {
		all = append(all, Position{Height: height})
	}
	return all, nil
}

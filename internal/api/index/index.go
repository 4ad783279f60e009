// Package index finds transactions by hash, and transactions and blocks by their
// events. It holds only positions: what they point to stays in the store.
//
// The index follows the store from its own goroutine. Each write carries the
// height that it reaches and goes through the store's log, so after a crash the
// index is whole up to some executed height, and goes on from there.
package index

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/app/executor"
)

// One write covers this many heights, or ends with the height that fills it.
const (
	heightsPerWrite = 1024
	bytesPerWrite   = 1 << 20
)

// Index is safe for concurrent use.
type Index struct {
	store *datastore.Store
	keys  *datastore.Ordered

	executed atomic.Int64 // the height to reach
	recent   backlog
	wake     chan struct{}

	turn     chan struct{} // the right to write, and to change the two below
	floor    atomic.Int64  // lower heights are pruned, or about to be
	progress atomic.Pointer[progress]
}

type progress struct {
	height int64
	passed chan struct{} // closed when height is out of date
}

// Open opens the index in store, or starts one.
func Open(store *datastore.Store) (*Index, error) {
	x := &Index{store: store, keys: store.Ordered("index"), wake: make(chan struct{}, 1), turn: make(chan struct{}, 1)}
	x.progress.Store(&progress{passed: make(chan struct{})})
	if err := x.resume(); err != nil {
		return nil, fmt.Errorf("open the index: %w", err)
	}
	return x, nil
}

// resume forgets the heights that a rollback may have undone. That includes the
// last one in common, which may since have been executed with other results.
func (x *Index) resume() error {
	if err := x.readExecuted(); err != nil {
		return err
	}
	var indexed int64
	err := x.keys.Scan([]byte{progressKey}, []byte{progressKey + 1}, func(_, value []byte) bool {
		indexed, _ = binary.Varint(value)
		return false
	})
	if err != nil {
		return err
	}
	trusted := max(0, min(indexed, x.executed.Load())-1)
	for more := true; more; {
		if more, err = x.erase(trusted+1, maxHeight, trusted); err != nil {
			return err
		}
	}
	return nil
}

// readExecuted learns of blocks that were executed without OnCommit, as in a handshake.
func (x *Index) readExecuted() error {
	known := x.executed.Load()
	state, err := x.store.State()
	if errors.Is(err, datastore.ErrNotFound) {
		return nil
	}
	x.executed.CompareAndSwap(known, max(known, state.LastHeight))
	return err
}

// Height is the last height indexed.
func (x *Index) Height() int64 { return x.progress.Load().height }

// Await waits until height is indexed.
func (x *Index) Await(ctx context.Context, height int64) error {
	for p := x.progress.Load(); p.height < height; p = x.progress.Load() {
		select {
		case <-p.passed:
		case <-ctx.Done():
			return fmt.Errorf("the index has reached height %d of %d: %w", p.height, height, context.Cause(ctx))
		}
	}
	return nil
}

// OnCommit tells the index of an executed block. It never blocks.
func (x *Index) OnCommit(c executor.Committed) {
	x.recent.offer(outcome{c.Block.Header.Height, c.Block.TxHashes(), c.Results})
	x.executed.Store(c.Block.Header.Height)
	select {
	case x.wake <- struct{}{}:
	default:
	}
}

// Run indexes what the store holds and then each new block. It returns nil when ctx ends.
func (x *Index) Run(ctx context.Context) error {
	err := x.readExecuted()
	if err == nil {
		err = x.Prune(ctx, x.store.Base()) // the store may have been pruned while the index was off
	}
	for err == nil {
		if x.Height() < x.executed.Load() {
			err = x.inTurn(ctx, x.advance)
			continue
		}
		select {
		case <-x.wake:
		case <-ctx.Done():
			return nil
		}
	}
	if ctx.Err() != nil {
		return nil
	}
	return fmt.Errorf("index: %w", err)
}

// Prune deletes every key of the heights under below, and never indexes them
// again. Call it before the store drops them, so that no search points at a
// missing block. If it is interrupted, the next call finishes the work.
func (x *Index) Prune(ctx context.Context, below int64) error {
	below = min(below, x.executed.Load()+1)
	for more := below > 1; more; {
		err := x.inTurn(ctx, func() (err error) {
			x.floor.Store(max(x.floor.Load(), below))
			more, err = x.erase(0, below-1, max(x.Height(), below-1))
			return err
		})
		if err != nil {
			return fmt.Errorf("prune the index: %w", err)
		}
	}
	return nil
}

func (x *Index) inTurn(ctx context.Context, work func() error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	select {
	case x.turn <- struct{}{}:
		defer func() { <-x.turn }()
		return work()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// write makes the changes of fill, together with the height that it returns.
func (x *Index) write(fill func(set setter) (height int64, err error)) error {
	var height int64
	err := x.keys.Write(func(set func(key, value []byte)) (err error) {
		height, err = fill(set)
		set([]byte{progressKey}, binary.AppendVarint(nil, height))
		return err
	})
	if err == nil {
		close(x.progress.Swap(&progress{height: height, passed: make(chan struct{})}).passed)
	}
	return err
}

// advance indexes the next few heights.
func (x *Index) advance() error {
	return x.write(func(set setter) (int64, error) {
		height := max(x.Height(), x.store.Base()-1)
		last := min(x.executed.Load(), height+heightsPerWrite)
		for size := 0; height < last && size < bytesPerWrite; {
			height++
			o, err := x.read(height)
			if err != nil {
				return 0, err
			}
			size += writeBlock(set, o)
		}
		return height, nil
	})
}

func (x *Index) read(height int64) (outcome, error) {
	if o, ok := x.recent.take(height); ok {
		return o, nil
	}
	o := outcome{height: height, results: new(abci.ResponseFinalizeBlock)}
	raw, err := x.store.Results(height)
	if err != nil {
		return o, err
	}
	if err := o.results.Unmarshal(raw); err != nil {
		return o, fmt.Errorf("results at height %d: %w", height, err)
	}
	if len(o.results.TxResults) == 0 {
		return o, nil
	}
	block, err := x.store.Block(height)
	if err != nil {
		return o, err
	}
	if o.hashes = block.TxHashes(); len(o.hashes) != len(o.results.TxResults) {
		return o, fmt.Errorf("height %d has %d transactions and %d results", height, len(o.hashes), len(o.results.TxResults))
	}
	return o, nil
}

// erase deletes the first few heights in a range, and records indexed as the
// index's height. It reads only the journal, so the store need not have them.
func (x *Index) erase(from, through, indexed int64) (more bool, err error) {
	err = x.write(func(set setter) (int64, error) {
		var damage error
		size := 0
		start, end := heightRange([]byte{journalSpace}, from, through)
		err := x.keys.Scan(start, end, func(key, journal []byte) bool {
			damage = eraseBlock(set, key, journal)
			size += len(journal)
			more = size >= bytesPerWrite
			return damage == nil && !more
		})
		return indexed, errors.Join(err, damage)
	})
	return more, err
}

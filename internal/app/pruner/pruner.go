// Package pruner drops old heights from the store, from a goroutine of its own.
//
// The application names the lowest height to keep in its answer to Commit, and
// the operator a number of blocks. Either is enough; with both, the one that
// keeps more wins; with neither, nothing is pruned.
package pruner

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/app/executor"
)

// minBlocks are always kept: a restart needs the last, and a rollback the one before.
const minBlocks = 2

const retainKey = 'r'

// Options configure New.
type Options struct {
	Store *datastore.Store
	// KeepBlocks is how many of the latest blocks the operator wants kept, or 0
	// to leave that to the application. At least two are kept.
	KeepBlocks int64
	// Before, if set, drops what refers to the heights under below, such as an
	// index, while the store still has them.
	Before func(ctx context.Context, below int64) error
	Logger *slog.Logger // nil: no logs
}

// Pruner follows the commits that it is told of. It counts only from blocks that
// the application has committed, so it never drops one that a restart would replay.
type Pruner struct {
	o      Options
	keys   *datastore.Ordered
	saved  int64        // the retain height in keys; only Run uses it
	retain atomic.Int64 // the last retain height that the application named
	below  atomic.Int64 // the lowest height to keep
	wake   chan struct{}
}

// New returns a pruner. Have the executor's OnCommit call its own, after that of
// whatever Before prunes, and start Run.
func New(o Options) (*Pruner, error) {
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	p := &Pruner{o: o, keys: o.Store.Ordered("pruner"), wake: make(chan struct{}, 1)}
	err := p.keys.Scan([]byte{retainKey}, []byte{retainKey + 1}, func(_, value []byte) bool {
		p.saved, _ = binary.Varint(value)
		return false
	})
	if err != nil {
		return nil, fmt.Errorf("read the retain height: %w", err)
	}
	p.retain.Store(p.saved)
	return p, nil
}

// OnCommit tells the pruner of a committed block. It never blocks, and is called
// by one goroutine at a time.
func (p *Pruner) OnCommit(c executor.Committed) {
	isNews := c.RetainHeight > 0 && p.retain.Swap(c.RetainHeight) != c.RetainHeight
	below := lowestKept(c.State.LastHeight, p.retain.Load(), p.o.KeepBlocks)
	if p.below.Swap(below) == below && !isNews {
		return
	}
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// lowestKept gives 0 when everything is kept.
func lowestKept(height, retain, keep int64) int64 {
	if retain <= 0 && keep <= 0 {
		return 0
	}
	lowest := height - max(keep, minBlocks) + 1
	if retain > 0 {
		lowest = min(lowest, retain)
	}
	return max(lowest, 0)
}

// Run prunes until ctx ends, and then returns nil. An error is fatal to the node.
// The store must stay open until Run has returned.
func (p *Pruner) Run(ctx context.Context) error {
	for {
		select {
		case <-p.wake:
		case <-ctx.Done():
		}
		if err := p.saveRetain(); err != nil {
			return fmt.Errorf("pruner: %w", err)
		}
		if ctx.Err() != nil {
			return nil
		}
		if err := p.prune(ctx, p.below.Load()); err != nil && ctx.Err() == nil {
			return fmt.Errorf("pruner: %w", err)
		}
	}
}

// saveRetain is for an application that does not repeat itself after a restart.
func (p *Pruner) saveRetain() error {
	retain := p.retain.Load()
	if retain == p.saved {
		return nil
	}
	p.saved = retain
	return p.keys.Write(func(set func(key, value []byte)) error {
		set([]byte{retainKey}, binary.AppendVarint(nil, retain))
		return nil
	})
}

func (p *Pruner) prune(ctx context.Context, below int64) error {
	if below <= p.o.Store.Base() {
		return nil
	}
	if p.o.Before != nil {
		if err := p.o.Before(ctx, below); err != nil {
			return err
		}
	}
	if err := p.o.Store.Prune(ctx, below); err != nil {
		return err
	}
	p.o.Logger.Debug("pruned", "base", below)
	return nil
}

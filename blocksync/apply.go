package blocksync

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/catchup"
)

// applier verifies and executes blocks in order.
type applier struct {
	o    Options
	work chan []*catchup.Block // nil ends the pause
	done chan error            // for each piece of work: why a block was refused, or nil

	active atomic.Bool // consensus is paused
	state  chain.State // valid while active
	resume func(chain.State)
	// credit is how long we may yet wait for blocks. Each earns half of the chain
	// time that it covers, so a peer that feeds us blocks as the chain makes them
	// cannot keep us from voting.
	credit time.Duration
}

func newApplier(o Options) *applier {
	return &applier{o: o, work: make(chan []*catchup.Block), done: make(chan error), credit: maxCredit}
}

func (a *applier) run(ctx context.Context) error {
	for {
		blocks, ok := a.await(ctx)
		if !ok {
			return nil
		}
		refusal, err := a.applyAll(ctx, blocks)
		if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			return err
		}
		select {
		case a.done <- refusal:
		case <-ctx.Done():
			return nil
		}
	}
}

// await returns the next work, and ends the pause if that is too long in coming.
func (a *applier) await(ctx context.Context) ([]*catchup.Block, bool) {
	began, spent := time.Now(), time.NewTimer(a.credit)
	defer spent.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil, false
		case <-spent.C:
			a.release()
		case blocks := <-a.work:
			a.credit = max(a.credit-time.Since(began), 0)
			if blocks == nil {
				a.release()
			}
			return blocks, true
		}
	}
}

// applyAll tells the peer's faults, which are refusals, from our own.
func (a *applier) applyAll(ctx context.Context, blocks []*catchup.Block) (refusal, err error) {
	for _, b := range blocks {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if !a.active.Load() {
			a.state = a.o.Executor.State()
		}
		if b.Head.Header.Height != a.state.Height() {
			continue // consensus has got there first
		}
		if refusal := b.Verify(a.o.Verifier, a.state); refusal != nil {
			return refusal, nil
		}
		if !a.active.Load() {
			if a.state, a.resume, err = a.o.Consensus.Pause(ctx); err != nil {
				return nil, err
			}
			a.active.Store(true)
			if b.Head.Header.Height != a.state.Height() {
				continue
			}
		}
		if err := a.apply(ctx, b); err != nil {
			return nil, err
		}
	}
	return nil, nil
}

func (a *applier) apply(ctx context.Context, b *catchup.Block) error {
	next, err := b.Apply(ctx, a.o.Store, a.o.Executor, a.state)
	if err != nil {
		return err
	}
	a.credit = min(a.credit+max(next.LastTime.Sub(a.state.LastTime)/2, leastEarned), maxCredit)
	a.state = next
	return nil
}

func (a *applier) release() {
	if a.active.Load() {
		a.resume(a.state)
		a.active.Store(false)
	}
}

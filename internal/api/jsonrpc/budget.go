package jsonrpc

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

var errBusy = errors.New("the node is busy")

// budget is memory that all connections share.
type budget struct {
	purpose string
	total   int64

	mu       sync.Mutex
	used     int64
	freed    chan struct{}        // closed when used falls; nil if nobody waits
	arriving map[*claim]time.Time // claims that wait on a client, and when each last got on
}

func newBudget(purpose string, total int64) *budget {
	return &budget{purpose: purpose, total: total, arriving: make(map[*claim]time.Time)}
}

// claim is one goroutine's part of a budget.
type claim struct {
	budget    *budget
	size      int64
	interrupt func() // ends a wait on the client, and never blocks
}

// try sets the claim's size, or else gives a channel that tells when to try again.
// A claim must leave as much as it takes, up to a quarter of the budget, so large
// ones never shut out smaller ones. One that is larger than the rest counts as the rest.
func (c *claim) try(size int64) (retry <-chan struct{}) {
	if size = min(size, c.budget.total-c.budget.total/4); size == c.size {
		return nil
	}
	b := c.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	others := b.used - c.size
	switch {
	case size > c.size && others+size+min(size, b.total/4) > b.total:
		if b.freed == nil {
			b.freed = make(chan struct{})
		}
		return b.freed
	case size < c.size && b.freed != nil:
		close(b.freed)
		b.freed = nil
	}
	delete(b.arriving, c)
	b.used, c.size = others+size, size
	return nil
}

// take waits for room, and meanwhile interrupts those who hold some and have stalled.
func (c *claim) take(ctx context.Context, size int64) error {
	timeout, ticks := time.After(turnTimeout), time.Tick(stallTimeout/4)
	for retry := c.try(size); retry != nil; retry = c.try(size) {
		select {
		case <-retry:
		case <-ticks:
			c.budget.interruptStalled()
		case <-timeout:
			return fmt.Errorf("%w: its %d MiB for %s are in use; try again", errBusy, c.budget.total>>20, c.budget.purpose)
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

func (c *claim) release() { c.try(0) }

// progress gives the claim's client another stallTimeout.
func (c *claim) progress() {
	c.budget.mu.Lock()
	defer c.budget.mu.Unlock()
	c.budget.arriving[c] = time.Now()
}

// rest stops the clock on a client while it is the node that keeps it waiting.
func (c *claim) rest() {
	c.budget.mu.Lock()
	defer c.budget.mu.Unlock()
	delete(c.budget.arriving, c)
}

func (b *budget) interruptStalled() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for c, since := range b.arriving {
		if time.Since(since) >= stallTimeout {
			delete(b.arriving, c)
			c.interrupt()
		}
	}
}

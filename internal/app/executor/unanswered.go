package executor

import (
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
)

// calls tracks those under way on one connection.
type calls struct {
	answered func(Call) // may be nil

	mu     sync.Mutex
	open   int
	latest string
	since  time.Time // the last answer, or the first of these calls
}

func (c *calls) begin(name string) time.Time {
	now := time.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open++; c.open == 1 {
		c.since = now
	}
	c.latest = name
	return now
}

func (c *calls) end() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open--; c.open > 0 {
		c.since = time.Now()
	}
}

func (c *calls) unanswered() (string, time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open == 0 {
		return "", 0
	}
	return c.latest, time.Since(c.since)
}

// Unanswered returns the call that the application has kept waiting longest, or "".
// Any kind can hold up a block: Commit waits for CheckTx, and the application may have one lock.
func (c Conns) Unanswered() (name string, wait time.Duration) {
	for _, conn := range []abci.Application{c.Consensus, c.Mempool, c.Query} {
		if g, ok := conn.(guarded); ok {
			if call, waited := g.calls.unanswered(); call != "" && waited >= wait {
				name, wait = call, waited
			}
		}
	}
	return name, wait
}

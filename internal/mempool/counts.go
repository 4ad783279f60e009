package mempool

import (
	"errors"
	"sync/atomic"

	abci "github.com/cometbft/cometbft/abci/types"
)

// Counts are totals since New, of clients' transactions and peers' alike.
type Counts struct {
	Invalid  int64 // refused by the application
	NoRoom   int64 // refused because the pool was full
	Evicted  int64 // admitted, and then dropped without a block
	Rechecks int64
}

type counters struct{ invalid, noRoom, evicted, rechecks atomic.Int64 }

// Counts returns the totals.
func (p *Pool) Counts() Counts {
	c := &p.counters
	return Counts{c.invalid.Load(), c.noRoom.Load(), c.evicted.Load(), c.rechecks.Load()}
}

// OnAdmit has the pool tell of each admitted transaction's length. It is for
// before the first comes, and admitted must not block.
func (p *Pool) OnAdmit(admitted func(bytes int)) { p.onAdmit = admitted }

func (c *counters) refusal(res *abci.ResponseCheckTx, err error) {
	switch {
	case errors.Is(err, ErrFull):
		c.noRoom.Add(1)
	case err == nil && !res.IsOK():
		c.invalid.Add(1)
	}
}

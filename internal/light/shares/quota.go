package shares

import (
	"context"
	"errors"
	"time"

	"golang.org/x/time/rate"
)

const (
	// savedFor is how many seconds of an unused quota can be spent at once.
	savedFor = 4
	// leastCost stands for a stream's own work, which is not measured.
	leastCost = 100 * time.Microsecond
)

var errBusy = errors.New("the node is busy making proofs; try again")

// quota limits work by how much runs at once, and by the time that it takes.
// Time is measured and not estimated, so a cache miss costs what it took, and
// on a machine that is short of cores everything costs more.
type quota struct {
	turns  chan struct{}
	micros *rate.Limiter
}

func newQuota(turns int, perSecond time.Duration) *quota {
	micros := int(perSecond.Microseconds())
	return &quota{make(chan struct{}, turns), rate.NewLimiter(rate.Limit(micros), savedFor*micros)}
}

// take waits for a turn, and then until earlier work is paid for.
func (q *quota) take(ctx context.Context) error {
	select {
	case q.turns <- struct{}{}:
	case <-ctx.Done():
		return errBusy
	}
	err := q.pay(ctx, leastCost)
	if err != nil {
		q.release()
	}
	return err
}

func (q *quota) release() { <-q.turns }

// pay waits until cost, which is small, can be afforded.
func (q *quota) pay(ctx context.Context, cost time.Duration) error {
	if q.micros.WaitN(ctx, int(cost.Microseconds())) != nil {
		return errBusy
	}
	return nil
}

// charge runs up a debt, which later work waits for.
func (q *quota) charge(cost time.Duration) {
	q.micros.ReserveN(time.Now(), min(int(cost.Microseconds()), q.micros.Burst()))
}

// run does work in its turn, for which it waits no longer than a request lasts.
func (q *quota) run(ctx context.Context, work func() error) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if err := q.take(ctx); err != nil {
		return err
	}
	defer q.release()
	start := time.Now()
	defer func() { q.charge(time.Since(start)) }()
	return work()
}

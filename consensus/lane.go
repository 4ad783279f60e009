package consensus

import (
	"context"
	"errors"
	goruntime "runtime"
	"sync"

	"github.com/rowcast/rowcast/consensus/internal/replica"
)

// lane runs jobs in order on one goroutine. The loop must never wait for it,
// so the bound on its queue is kept by those who push: see replica.Lane.
type lane struct {
	wake chan struct{}

	mu   sync.Mutex
	jobs []replica.Job
}

func newLane() *lane { return &lane{wake: make(chan struct{}, 1)} }

func (l *lane) push(job replica.Job) {
	l.mu.Lock()
	l.jobs = append(l.jobs, job)
	l.mu.Unlock()
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *lane) take() []replica.Job {
	l.mu.Lock()
	defer l.mu.Unlock()
	jobs := l.jobs
	l.jobs = nil
	return jobs
}

func (l *lane) run(ctx context.Context, post func(func())) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-l.wake:
		}
		jobs := l.take()
		for i, job := range jobs {
			if ctx.Err() != nil {
				return nil
			}
			jobs[i] = nil // it may hold a block
			then, err := job(ctx)
			if err != nil && ctx.Err() != nil && errors.Is(err, ctx.Err()) {
				return nil
			}
			if err != nil {
				return err
			}
			if then != nil {
				post(then)
				if i+1 < len(jobs) {
					// The result may be a vote, and on one core the next job's sync would hold it up.
					goruntime.Gosched()
				}
			}
		}
	}
}

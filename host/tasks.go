package host

import (
	"context"
	"sync"
)

// tasks does slow work for a goroutine that owns some state. The owner runs what
// comes on finished, and waits for the group before it ends.
type tasks struct {
	sync.WaitGroup
	finished chan func()
}

func newTasks() *tasks { return &tasks{finished: make(chan func())} }

// spawn runs task on a goroutine of its own, and what it returns on the owner's.
func (t *tasks) spawn(ctx context.Context, task func() (finish func())) {
	t.Go(func() {
		select {
		case t.finished <- task():
		case <-ctx.Done():
		}
	})
}

package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// defaultStopPatience is above the 10 s that a remote application gets for each of
// FinalizeBlock and Commit, and below the 30 s after which Kubernetes kills.
const defaultStopPatience = 25 * time.Second

// A runner returns nil when its context ends. An error stops the node.
type runner struct {
	name string
	run  func(context.Context) error
}

type closer struct {
	name  string
	close func() error
}

func (n *Node) addRunner(name string, run func(context.Context) error) {
	n.runners = append(n.runners, runner{name, run})
}

func (n *Node) addCloser(name string, release func() error) {
	n.closers = append(n.closers, closer{name, release})
}

// runSelfClosing adds a part that frees what it holds only as its run returns. If
// the node never runs, the part is run with a context that has already ended.
func (n *Node) runSelfClosing(name string, run func(context.Context) error) {
	n.addRunner(name, run)
	n.addCloser(name, func() error {
		if n.ran {
			return nil
		}
		return run(endedContext())
	})
}

func endedContext() context.Context {
	ended, end := context.WithCancel(context.Background())
	end()
	return ended
}

// runAndRelease runs the parts until ctx ends or one fails. It then stops them one
// by one, last first, releases the node, and returns the first failure.
func (n *Node) runAndRelease(ctx context.Context) error {
	n.ran = true
	group, running := errgroup.WithContext(ctx)
	all, stopAll := context.WithCancel(context.WithoutCancel(ctx))
	defer stopAll() // those whose turn a stuck part has held up
	stops := make([]func(), len(n.runners))
	for i, part := range n.runners {
		own, cancel := context.WithCancel(all)
		done := make(chan struct{})
		stops[i] = func() {
			n.nowAwaiting(part.name + " to stop")
			cancel()
			<-done
		}
		group.Go(func() error {
			defer close(done)
			return part.run(own)
		})
	}
	err := n.patiently(running, func() error {
		<-running.Done()
		for _, stop := range slices.Backward(stops) {
			stop()
		}
		return n.release(group.Wait())
	})
	if failure := context.Cause(running); errors.Is(err, errStuck) && !errors.Is(failure, context.Cause(ctx)) {
		return errors.Join(n.advise(failure), err)
	}
	return err
}

// releaseUnrun releases a node that is not going to be run, unless it has been.
func (n *Node) releaseUnrun() error {
	if !n.claimed.CompareAndSwap(false, true) {
		return nil
	}
	return n.patiently(endedContext(), func() error { return n.release(nil) })
}

// release closes every part, and returns cause with whatever else fails.
func (n *Node) release(cause error) error {
	for _, part := range slices.Backward(n.closers) {
		n.nowAwaiting(part.name + " to close")
		if err := part.close(); err != nil && !errors.Is(cause, err) {
			cause = errors.Join(cause, err)
		}
	}
	return n.advise(cause)
}

var errStuck = errors.New("gave up waiting")

func (n *Node) nowAwaiting(what string) { n.awaited.Store(&what) }

// patiently waits for work, but not for long once ctx has ended. Work that it gives
// up on goes on alone: nothing is closed under a part that may still use it, so the
// home stays locked, and an exit leaves it as a kill would.
func (n *Node) patiently(ctx context.Context, work func() error) error {
	n.nowAwaiting("the node")
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	patience := cmp.Or(n.stopPatience, defaultStopPatience)
	select {
	case err := <-done:
		return err
	case <-time.After(patience):
	}
	cause := ""
	if app := n.appOnceOpen.Load(); app != nil {
		if call, _ := app.Unanswered(); call != "" {
			cause = ": the application has not returned from " + call
		}
	}
	return fmt.Errorf("%w for %s after %v%s; the data is safe, and the next start resumes from it", errStuck, *n.awaited.Load(), patience, cause)
}

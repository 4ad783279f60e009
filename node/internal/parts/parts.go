// Package parts runs, stops and closes the parts of a node, each in its turn and
// all within a bound.
package parts

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// defaultStopPatience is above the 10 s that a remote application gets for each of
// FinalizeBlock and Commit, and below the 30 s after which Kubernetes kills.
const defaultStopPatience = 25 * time.Second

// A Tier says when a part stops: after every part of a higher tier, and after those
// of its own that were added later. So none loses what it stands on.
type Tier int

const (
	// Storage is the store, the application, and what follows them or reports to the last.
	Storage Tier = iota
	// Network is the host, and what answers peers and clients.
	Network
	// Pools stop before the network, whose callers they free from an application that hangs.
	Pools
	// Deciders are consensus, blocksync, and what watches them.
	Deciders
)

// A Set holds one node's parts. They are added from one goroutine, before Run.
// The zero Set is ready for use.
type Set struct {
	Patience time.Duration // for a stop; 0 for the default

	runners []runner
	closers []closer
	claimed atomic.Bool // by Run or Close, whichever is first
	ran     bool

	// These explain a stop that takes too long.
	awaited atomic.Pointer[string]
	suspect atomic.Pointer[func() string]
}

type runner struct {
	tier Tier
	name string
	run  func(context.Context) error
}

type closer struct {
	name  string
	close func() error
}

// ErrDone is what a part returns to stop the node without a failure.
var ErrDone = errors.New("the node has nothing left to do")

// Go adds a part that runs. It returns nil when its context ends; an error stops the node.
func (s *Set) Go(tier Tier, name string, run func(context.Context) error) {
	s.runners = append(s.runners, runner{tier, name, run})
}

// Defer adds something to close once nothing runs, last first.
func (s *Set) Defer(name string, release func() error) {
	s.closers = append(s.closers, closer{name, release})
}

// GoSelfClosing adds a part that frees what it holds only as its run returns. If
// the node never runs, the part is run with a context that has already ended.
func (s *Set) GoSelfClosing(tier Tier, name string, run func(context.Context) error) {
	s.Go(tier, name, run)
	s.Defer(name, func() error {
		if s.ran {
			return nil
		}
		return run(endedContext())
	})
}

// Suspect names what to ask when a part is stuck. It answers with a cause, or "".
func (s *Set) Suspect(cause func() string) { s.suspect.Store(&cause) }

// Open calls open, which adds the parts, and closes them if it fails or ctx ends.
func (s *Set) Open(ctx context.Context, open func() error) error {
	return s.patiently(ctx, func() error {
		if err := cmp.Or(open(), ctx.Err()); err != nil {
			return s.release(err)
		}
		return nil
	})
}

// Opening tells what is being opened, in case that never ends.
func (s *Set) Opening(name string) { s.nowAwaiting(name + " to open") }

// Claim reports whether the caller is the first to want to run or close the set.
func (s *Set) Claim() bool { return s.claimed.CompareAndSwap(false, true) }

func endedContext() context.Context {
	ended, end := context.WithCancel(context.Background())
	end()
	return ended
}

// Run follows Claim. It runs the parts until ctx ends or one fails. It then stops them
// one by one, closes them, and returns the first failure.
func (s *Set) Run(ctx context.Context) error {
	s.ran = true
	slices.SortStableFunc(s.runners, func(a, b runner) int { return cmp.Compare(a.tier, b.tier) })
	group, running := errgroup.WithContext(ctx)
	all, stopAll := context.WithCancel(context.WithoutCancel(ctx))
	defer stopAll() // those whose turn a stuck part has held up
	stops := make([]func(), len(s.runners))
	for i, part := range s.runners {
		own, cancel := context.WithCancel(all)
		done := make(chan struct{})
		stops[i] = func() {
			s.nowAwaiting(part.name + " to stop")
			cancel()
			<-done
		}
		group.Go(func() error {
			defer close(done)
			return part.run(own)
		})
	}
	err := s.patiently(running, func() error {
		<-running.Done()
		for _, stop := range slices.Backward(stops) {
			stop()
		}
		failure := group.Wait()
		if errors.Is(failure, ErrDone) {
			failure = nil
		}
		return s.release(failure)
	})
	if failure := context.Cause(running); errors.Is(err, errStuck) && !errors.Is(failure, context.Cause(ctx)) {
		return errors.Join(failure, err)
	}
	return err
}

// Close closes parts that are not going to be run, unless the set has been claimed.
func (s *Set) Close() error {
	if !s.Claim() {
		return nil
	}
	return s.patiently(endedContext(), func() error { return s.release(nil) })
}

// release closes every part, and returns cause with whatever else fails.
func (s *Set) release(cause error) error {
	for _, part := range slices.Backward(s.closers) {
		s.nowAwaiting(part.name + " to close")
		if err := part.close(); err != nil && !errors.Is(cause, err) {
			cause = errors.Join(cause, err)
		}
	}
	return cause
}

var errStuck = errors.New("gave up waiting")

func (s *Set) nowAwaiting(what string) { s.awaited.Store(&what) }

// patiently waits for work, but not for long once ctx has ended. Work that it gives
// up on goes on alone: nothing is closed under a part that may still use it, so the
// home stays locked, and an exit leaves it as a kill would.
func (s *Set) patiently(ctx context.Context, work func() error) error {
	s.nowAwaiting("the node")
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	patience := cmp.Or(s.Patience, defaultStopPatience)
	select {
	case err := <-done:
		return err
	case <-time.After(patience):
	}
	cause := ""
	if suspect := s.suspect.Load(); suspect != nil {
		if why := (*suspect)(); why != "" {
			cause = ": " + why
		}
	}
	return fmt.Errorf("%w for %s after %v%s; the data is safe, and the next start resumes from it", errStuck, *s.awaited.Load(), patience, cause)
}

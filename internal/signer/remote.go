package signer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// lastingFailures is how many in a row make a trouble. One alone may be a race
// with another node that shares the key.
const lastingFailures = 2

// IsRemote reports whether the key is another program's.
func (s *Signer) IsRemote() bool { return s.isRemote }

// IsAway reports whether a remote key is plainly out of reach. It may be called at any time.
func (s *Signer) IsAway() bool { return s.key.Reach() != nil }

// Trouble is why a remote key is not signing votes, if it is not. It may be called at any time.
func (s *Signer) Trouble() error { return cmp.Or(s.key.Reach(), s.failures.lasting()) }

// Failures counts the requests that have gone to a remote key and come to nothing.
// It may be called at any time.
func (s *Signer) Failures() int64 { return s.failures.count() }

// askLater returns a [*signing.Pending] for m, if that is the latest intent. An earlier
// one would be a step back to the key, at which TMKMS hangs up.
func (s *Signer) askLater(r request, m message) error {
	switch last := s.state.Memory.last(); {
	case m.Position.Round < last.Round:
		return signing.ErrLeft
	case m.Position != last:
		return fmt.Errorf("%w the %v: the key has been asked for the %v", chain.ErrSignRefused, m.Position, last)
	}
	var signed answer
	return &signing.Pending{
		Ask: func(ctx context.Context) (err error) {
			if signed, err = s.askRemote(ctx, r, m); err == nil {
				r.fill(signed)
			}
			return err
		},
		Keep: func() error {
			if s.err != nil {
				return s.err
			}
			before := s.state
			s.keep(m, signed)
			return s.mirrorSince(before)
		},
	}
}

// askRemote runs beside the signer's methods, so a doubt may have arisen since the intent.
func (s *Signer) askRemote(ctx context.Context, r request, m message) (a answer, err error) {
	if s.Standing().Doubt != signing.NoDoubt {
		return a, fmt.Errorf("%w the %v: %w", chain.ErrSignRefused, m.Position, errInDoubt)
	}
	if err = s.key.Reach(); err == nil {
		a, err = r.ask(ctx, m)
		s.failures.note(m.Position.Step, err)
	}
	if err != nil && !errors.Is(err, chain.ErrSignRefused) {
		err = fmt.Errorf("%w: %w", signing.ErrAway, err)
	}
	return a, err
}

// failures are kept by step, since a key may sign every prevote and no precommit.
type failures struct {
	mu    sync.Mutex
	total int64
	steps [stepPrecommit + 1]struct {
		inARow int
		last   error
	}
}

// note takes the outcome of a request.
func (f *failures) note(at step, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	streak := &f.steps[at]
	if streak.last = err; err == nil {
		streak.inARow = 0
		return
	}
	streak.inARow++
	f.total++
}

// lasting leaves out proposals, whose next turn may be hours away.
func (f *failures) lasting() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, streak := range f.steps[stepPrevote:] {
		if streak.inARow >= lastingFailures {
			return streak.last
		}
	}
	return nil
}

func (f *failures) count() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.total
}

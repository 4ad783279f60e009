package light

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// skipTimeout bounds how long one peer can lead us through changes of validators.
const skipTimeout = 2 * time.Minute

// claim is the lowest height that a peer says it has.
type claim struct {
	peer peer.ID
	base int64
}

// skipPruned goes to the lowest height that a peer can show.
func (f *follower) skipPruned(ctx context.Context, claims []claim) (err error) {
	slices.SortFunc(claims, func(a, b claim) int { return cmp.Compare(a.base, b.base) })
	for _, c := range claims {
		if c.base <= f.latest.Load().height+1 {
			return nil // another peer has taken us that far meanwhile
		}
		if err = f.skip(ctx, c.peer, c.base, Pruned); err == nil || isFatal(ctx, err) {
			return err
		}
		f.peers.blame(c.peer, err)
	}
	return fmt.Errorf("peers have pruned the next header, and a later one cannot be verified; a later trusted height and hash would do: %w", err)
}

// skip moves to a height without the headers between. A third of the validators
// could forge such a step, so every other peer is asked for that header too.
func (f *follower) skip(ctx context.Context, id peer.ID, height int64, why Verdict) error {
	c, err := f.reach(ctx, id, height)
	if err != nil {
		return err
	}
	witnesses, _ := f.peers.list()
	for _, witness := range witnesses {
		if witness == id {
			continue
		}
		// The claim may be older than the next block, and have waited for its own to be made.
		if why == Pruned {
			if next, err := f.reach(ctx, witness, f.latest.Load().height+1); err == nil {
				return f.move(ctx, next, "")
			} else if isFatal(ctx, err) {
				return err
			}
		}
		theirs, err := f.peers.header(ctx, witness, height)
		if err != nil {
			continue
		}
		if err := f.verifier.compare(c, theirs); isFatal(ctx, err) {
			return err
		} else if err != nil {
			f.peers.blame(witness, err)
		}
	}
	return f.move(ctx, c, why)
}

// reach verifies a peer's header at a height above the latest. Where the
// validators have changed too much for one step, it first goes half the way.
func (f *follower) reach(ctx context.Context, id peer.ID, height int64) (*checkpoint, error) {
	ctx, cancel := context.WithTimeout(ctx, skipTimeout)
	defer cancel()
	from := f.latest.Load()
	for goals := []int64{height}; len(goals) > 0; {
		goal := goals[len(goals)-1]
		h, err := f.peers.header(ctx, id, goal)
		if err != nil {
			return nil, err
		}
		switch c, err := f.verifyFrom(ctx, id, from, h); {
		case err == nil:
			from, goals = c, goals[:len(goals)-1]
		case errors.Is(err, errUnknownSigners): // never for the very next height
			goals = append(goals, from.height+(goal-from.height)/2)
		default:
			return nil, err
		}
	}
	// A forger's steps on the way prove nothing about a rival, so those who
	// vouch for the result are the ones that we set out with.
	return newCheckpoint(from.SignedHeader, from.validators, f.latest.Load().validators), nil
}

package light

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/protocols"
)

// pollInterval is how long the topic may be silent before peers are asked.
const pollInterval = 2 * time.Second

// follower verifies headers in order of height, and hands each on. It takes
// them from the topic where it can, and otherwise asks.
type follower struct {
	o        Options
	peers    *peers
	verifier *verifier
	alarm    *alarm
	// emit takes the next block. If it does not follow the last one, gap says why.
	emit func(ctx context.Context, c *checkpoint, gap Verdict) error

	latest    atomic.Pointer[checkpoint] // the last that was emitted; nil until there is a root
	rumoured  atomic.Int64               // a height that the topic has mentioned
	news      chan struct{}
	conflicts chan error // the first that the topic has shown
}

// isFatal tells the errors that no other peer or later try can mend.
func isFatal(ctx context.Context, err error) bool {
	_, conflict := errors.AsType[*ConflictError](err)
	return conflict || errors.Is(err, ErrExpired) || err != nil && ctx.Err() != nil
}

// hear judges a message of the topic. It relays one verified header for each height.
func (f *follower) hear(_ context.Context, _ peer.ID, message []byte) host.Verdict {
	h, err := protocols.DecodeSignedHeader(message)
	if errors.Is(err, protocols.ErrInvalid) || err == nil && h.Header.ChainID != f.o.ChainID {
		return host.Reject
	} else if err != nil {
		return host.Ignore // a poll will bring it
	}
	verdict, height := host.Ignore, h.Header.Height
	if ours, latest := f.verifier.at(height), f.latest.Load(); ours != nil {
		err = f.verifier.compare(ours, h)
	} else if latest != nil && height > latest.height {
		// A header by other validators has to wait until we have asked for them.
		if set := latest.validators; h.Header.ValidatorsHash == set.Hash() {
			if _, err = f.verifier.verify(latest, h, set); err == nil {
				verdict = host.Accept
			}
		}
		f.rumoured.Store(height)
		offer(f.news, struct{}{})
	}
	if _, conflict := errors.AsType[*ConflictError](err); conflict {
		offer(f.conflicts, err)
	}
	if errors.Is(err, protocols.ErrInvalid) {
		return host.Reject
	}
	return verdict
}

func offer[T any](ch chan<- T, value T) {
	select {
	case ch <- value:
	default:
	}
}

func (f *follower) run(ctx context.Context) error {
	poll := time.NewTimer(0)
	defer poll.Stop()
	var stuck, disagreeing stall
	for {
		ask := false
		select {
		case <-f.news:
		case <-poll.C:
			ask = true
		case <-ctx.Done():
			return ctx.Err()
		}
		before := f.latest.Load()
		err := f.advance(ctx, ask)
		if isFatal(ctx, err) || errors.Is(err, errOtherRoot) && disagreeing.lasted() >= f.o.Patience {
			return err
		}
		latest := f.latest.Load()
		if latest != before || ask && err == nil {
			stuck, disagreeing = stall{}, stall{}
			poll.Reset(pollInterval)
		}
		if err != nil {
			f.alarm.raise(&stuck, "cannot follow the chain", latest.nextHeight(f.o), err)
			poll.Reset(stuck.backoff())
		}
		if latest == before { // so that false rumours cost little
			if err := sleep(ctx, retryInterval); err != nil {
				return err
			}
		}
	}
}

// nextHeight is the height that is wanted after c, which may be nil.
func (c *checkpoint) nextHeight(o Options) int64 {
	if c == nil {
		return o.Root.Height
	}
	return c.height + 1
}

// advance goes as far as the topic has led, and then asks peers if told to or
// if the topic has mentioned more.
func (f *follower) advance(ctx context.Context, ask bool) error {
	if f.latest.Load() == nil {
		if err := f.begin(ctx); err != nil {
			return err
		}
	}
	for {
		if err := f.takeHeard(ctx); err != nil {
			return err
		}
		latest := f.latest.Load()
		if rumoured := f.rumoured.Swap(0); !ask && rumoured <= latest.height {
			return nil
		}
		var err error
		if ask, err = f.fetch(ctx); err != nil || f.latest.Load() == latest {
			return err
		}
	}
}

// begin finds the header that has the trusted hash.
func (f *follower) begin(ctx context.Context) error {
	ids, _ := f.peers.list()
	failure := errNoPeers
	for _, id := range ids {
		c, err := f.fetchRoot(ctx, id)
		if err == nil {
			if err := cmp.Or(f.verifier.checkFresh(c), f.verifier.accept(c)); err != nil {
				return err
			}
			return f.move(ctx, c, "")
		}
		if f.peers.blame(id, err); !errors.Is(failure, errOtherRoot) {
			failure = err
		}
	}
	return failure
}

func (f *follower) fetchRoot(ctx context.Context, id peer.ID) (*checkpoint, error) {
	h, err := f.peers.header(ctx, id, f.o.Root.Height)
	if err != nil {
		return nil, err
	}
	if hash := h.Commit.BlockID.Hash; hash != f.o.Root.Hash {
		return nil, fmt.Errorf("%w: their block %d has hash %s, not %s", errOtherRoot, h.Header.Height, hash, f.o.Root.Hash)
	}
	set, err := f.peers.validators(ctx, id, h.Header, nil)
	if err != nil {
		return nil, err
	}
	// Only the commit vouches for the width of the square.
	return newCheckpoint(h, set, set), f.verifier.checkCommit(h, set)
}

func (f *follower) move(ctx context.Context, c *checkpoint, gap Verdict) error {
	f.latest.Store(c)
	return f.emit(ctx, c, gap)
}

// takeHeard emits the next headers for as long as they are at hand.
func (f *follower) takeHeard(ctx context.Context) error {
	for {
		latest := f.latest.Load()
		heard := f.verifier.at(latest.height + 1)
		if heard == nil || heard.validators.Hash() != latest.next {
			return f.verifier.checkFresh(latest)
		}
		c, err := f.verifier.verify(latest, heard.SignedHeader, heard.validators)
		if errors.Is(err, protocols.ErrInvalid) {
			return nil // the header that peers give will show the conflict
		}
		if err != nil {
			return err
		}
		if err := f.move(ctx, c, ""); err != nil {
			return err
		}
	}
}

// fetch takes the next headers from the first peer that has them, and reports
// whether that peer has more. If all have pruned them, it skips what is lost.
func (f *follower) fetch(ctx context.Context) (more bool, failure error) {
	ids, _ := f.peers.list()
	if len(ids) == 0 {
		return false, errNoPeers
	}
	var pruners []claim
	for _, id := range ids {
		next := f.latest.Load().height + 1
		answer, err := f.peers.headers(ctx, id, next, protocols.MaxSharesCount)
		if err == nil && len(answer.Headers) > 0 {
			if err = f.take(ctx, id, answer); err == nil {
				return answer.Height > f.latest.Load().height, nil
			}
			f.peers.blame(id, err)
		}
		if isFatal(ctx, err) {
			return false, err
		}
		if failure = cmp.Or(err, failure); err == nil && answer.Base > next {
			pruners = append(pruners, claim{id, answer.Base})
		}
	}
	if len(pruners) == 0 {
		return false, failure
	}
	return true, f.skipPruned(ctx, pruners)
}

func (f *follower) take(ctx context.Context, id peer.ID, answer protocols.SharesAnswer) error {
	if latest := f.latest.Load(); answer.Height-(latest.height+1) > f.o.Backlog {
		// A claim alone must not make us pass over blocks.
		if _, err := f.reach(ctx, id, answer.Height); err != nil {
			return err
		}
		return f.skip(ctx, id, answer.Height-f.o.Backlog, Skipped)
	}
	for _, h := range answer.Headers {
		c, err := f.verifyFrom(ctx, id, f.latest.Load(), h)
		if err != nil {
			return err
		}
		if err := f.move(ctx, c, ""); err != nil {
			return err
		}
	}
	return nil
}

func (f *follower) verifyFrom(ctx context.Context, id peer.ID, from *checkpoint, h protocols.SignedHeader) (*checkpoint, error) {
	set, err := f.peers.validators(ctx, id, h.Header, from.validators)
	if err != nil {
		return nil, err
	}
	return f.verifier.verify(from, h, set)
}

package light

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/light/shares"
	"github.com/rowcast/rowcast/protocols"
)

const (
	// shunTime is how long a peer that failed us is asked only after the others.
	shunTime = time.Minute
	maxShuns = 256

	retryInterval = 100 * time.Millisecond
	maxRetryWait  = 2 * time.Second
	firstWarning  = 3 * time.Second
	warningEvery  = 15 * time.Second
)

var errNoPeers = errors.New("no peer that serves light nodes is connected")

// peers asks full nodes, and remembers which of them have failed to answer.
type peers struct {
	net    protocols.Network
	failed *lru.Cache[peer.ID, time.Time]
}

func newPeers(net protocols.Network) *peers {
	failed, _ := lru.New[peer.ID, time.Time](maxShuns) // fails only for a size below 1
	return &peers{net, failed}
}

// list returns the servers in random order, but for the shunned ones, which
// come after the first good.
func (p *peers) list() (ids []peer.ID, good int) {
	ids = shares.Servers(p.net)
	rand.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	for i, id := range ids {
		if at, _ := p.failed.Peek(id); time.Since(at) > shunTime {
			ids[good], ids[i] = id, ids[good]
			good++
		}
	}
	return ids, good
}

func (p *peers) shun(id peer.ID) { p.failed.Add(id, time.Now()) }

// blame bans a peer if err shows that it lied, and otherwise shuns it.
func (p *peers) blame(id peer.ID, err error) {
	if p.shun(id); errors.Is(err, protocols.ErrInvalid) {
		p.net.Ban(id, err)
	}
}

func (p *peers) ask(ctx context.Context, id peer.ID, r protocols.SharesRequest) (protocols.SharesAnswer, error) {
	answer, err := shares.Ask(ctx, p.net, id, r)
	if err != nil {
		p.shun(id)
	}
	return answer, err
}

func (p *peers) headers(ctx context.Context, id peer.ID, from int64, count int) (protocols.SharesAnswer, error) {
	return p.ask(ctx, id, protocols.SharesRequest{Query: protocols.QueryHeaders, Height: from, Count: count})
}

func (p *peers) header(ctx context.Context, id peer.ID, height int64) (protocols.SignedHeader, error) {
	answer, err := p.headers(ctx, id, height, 1)
	if err != nil {
		return protocols.SignedHeader{}, err
	}
	if len(answer.Headers) == 0 {
		return protocols.SignedHeader{}, fmt.Errorf("header %d is needed, and peer %s has only heights %d to %d", height, id, answer.Base, answer.Height)
	}
	return answer.Headers[0], nil
}

// validators returns the set that a header names, which is most often the usual one.
func (p *peers) validators(ctx context.Context, id peer.ID, h *chain.Header, usual *chain.ValidatorSet) (*chain.ValidatorSet, error) {
	if usual != nil && usual.Hash() == h.ValidatorsHash {
		return usual, nil
	}
	answer, err := p.ask(ctx, id, protocols.SharesRequest{Query: protocols.QueryValidators, Height: h.Height})
	if err == nil && answer.Validators == nil {
		err = fmt.Errorf("peer %s does not have the validators of height %d", id, h.Height)
	}
	return answer.Validators, err
}

// stall times a run of failures.
type stall struct{ since time.Time }

// lasted notes a failure, and returns the time since the first.
func (s *stall) lasted() time.Duration {
	if s.since.IsZero() {
		s.since = time.Now()
		return 0
	}
	return time.Since(s.since)
}

// backoff is how long to wait before the next try.
func (s *stall) backoff() time.Duration { return min(retryInterval+s.lasted()/2, maxRetryWait) }

// alarm warns of stalls that last, and not too often.
type alarm struct {
	logger    *slog.Logger
	after     time.Duration
	sometimes rate.Sometimes
}

func newAlarm(o Options) *alarm {
	return &alarm{o.Logger, min(firstWarning, o.Patience), rate.Sometimes{Interval: warningEvery}}
}

func (a *alarm) raise(s *stall, message string, height int64, cause error) {
	if s.lasted() >= a.after {
		a.sometimes.Do(func() { a.logger.Warn(message, "height", height, "cause", cause) })
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

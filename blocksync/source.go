package blocksync

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/protocols"
)

// source is what we know of one peer. Only its rate is more than a claim.
type source struct {
	id       peer.ID
	claim    protocols.SyncStatus
	target   int64 // the highest height to ask it for
	statusAt time.Time
	polling  bool
	busy     int
	rate     float64 // the weight of whole blocks that it delivers in a second
	spares   spares  // the one field that downloaders use, besides id

	backoff time.Duration // doubles with each failure, and halves with each success
	retryAt time.Time
}

// hear takes a status, given the first height that is not yet executed. The
// target moves in steps of minLag, so a sync ends although the chain goes on.
func (s *source) hear(status protocols.SyncStatus, wanted int64) {
	s.claim = status
	if status.Height < s.target || status.Height-max(wanted-1, s.target) >= minLag {
		s.target = status.Height
	}
}

// isTrusted reports whether the peer's claim counts. One that it has failed to
// back with blocks does not, until its backoff is over.
func (s *source) isTrusted(now time.Time) bool { return !now.Before(s.retryAt) }

func (s *source) canServe(height int64, now time.Time) bool {
	// After a failure it gets one request at a time.
	limit := requestsPerPeer
	if s.backoff >= minBackoff {
		limit = 1
	}
	return s.isTrusted(now) && s.busy < limit && s.claim.Base <= height && height <= s.target
}

func (s *source) succeed(rate float64) {
	s.rate, s.backoff = max((s.rate+rate)/2, minRate), s.backoff/2
}

// fail also lowers the rate. If our own link is to blame, all rates fall, and
// requests get longer until they succeed.
func (s *source) fail(now time.Time) {
	s.rate = max(s.rate/4, minRate)
	s.backoff = min(max(2*s.backoff, minBackoff), maxBackoff)
	s.retryAt = now.Add(s.backoff)
}

// wait is how long the peer would take over one more request, in relative terms.
func (s *source) wait() float64 { return float64(s.busy+1) / s.rate }

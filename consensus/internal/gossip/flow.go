package gossip

import (
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
)

// headIndex names a head in a flow, below the rows.
const headIndex = -1

// request is a row, a head or a gap that a peer owes us.
type request struct {
	id     chain.BlockID
	index  int
	bytes  int
	at     time.Time
	before int64         // the peer's delivered bytes when it was made
	usual  time.Duration // the latency when it was made
	pushed bool          // the peer promised it unasked
	// overdue requests are no longer counted on, but are welcome if they come.
	overdue bool
}

func (r request) isRow() bool { return r.index >= 0 }

// flow measures how one peer delivers, and sizes its window to match.
type flow struct {
	requests  []request // at most one for each row and head that we lack
	delivered int64
	progress  time.Time     // of its last delivery, or of the first request after a rest
	roundTrip time.Duration // from request to delivery, without queueing
	latency   time.Duration // the same as it usually is, with queueing; 0 until measured
	rate      float64       // bytes a second; 0 until measured

	// A stalled peer has no window. It is tried with one request at a time,
	// ever more rarely, until it delivers.
	stalled bool
	retry   time.Duration
	retryAt time.Time
}

// latency is the usual time from request to delivery, over all peers.
type latency struct {
	usual time.Duration
	stale bool
}

// usualLatency is the peers' lower median. Each has one say however much it
// delivers, so a minority cannot stretch its own deadlines by being slow. Those
// not yet measured share a say, in case one peer has been given all the work.
func (g *Gossip) usualLatency() time.Duration {
	if g.latency.stale {
		var says []time.Duration
		for _, p := range g.peers {
			if p.flow.latency > 0 {
				says = append(says, p.flow.latency)
			}
		}
		if len(says) < len(g.peers) || len(says) == 0 {
			says = append(says, assumedRoundTrip)
		}
		slices.Sort(says)
		g.latency = latency{usual: says[(len(says)-1)/2]}
	}
	return g.latency.usual
}

// inFlight is the bytes that we count on the peer for.
func (f *flow) inFlight() int {
	bytes := 0
	for _, r := range f.requests {
		if !r.overdue {
			bytes += r.bytes
		}
	}
	return bytes
}

// room is how many more rows of a size may be asked for.
func (f *flow) room(rowBytes int) int {
	window := firstWindowRows * rowBytes
	switch {
	case f.stalled:
		return 0
	case f.rate > 0:
		// Twice what the path holds lets the rate show that it can grow.
		window = min(max(int(2*f.rate*f.roundTrip.Seconds())+rowBytes, 2*rowBytes), maxWindowBytes)
	}
	return max(max(window, minWindowBytes)-f.inFlight(), 0) / rowBytes
}

// expect records a request. It replaces one for the same row, under whichever
// header the peer offered that.
func (g *Gossip) expect(p *peer, r request) {
	f, now := &p.flow, g.now
	f.cancel(func(old request) bool {
		return old.index == r.index && old.id.Data == r.id.Data && (r.index != headIndex || old.id == r.id)
	})
	r.at, r.before, r.usual = now, f.delivered, g.usualLatency()
	if f.inFlight() == 0 {
		f.progress = now
	}
	if f.stalled {
		r.overdue = true
		f.retry = min(2*f.retry, maxRetry)
		f.retryAt = now.Add(f.retry)
	}
	f.requests = append(f.requests, r)
}

func (f *flow) cancel(match func(request) bool) {
	f.requests = slices.DeleteFunc(f.requests, match)
}

func (f *flow) measure(r request, took time.Duration) {
	switch {
	case f.roundTrip == 0 || took < f.roundTrip:
		f.roundTrip = took
	case f.delivered-r.before == int64(r.bytes): // nothing was queued ahead of it
		f.roundTrip += (took - f.roundTrip) / 4
	}
	f.latency += (min(took, maxRetry) - f.latency) / 4
	// A peer with little to offer looks slow, so the rate falls only gradually.
	sample := float64(f.delivered-r.before) / took.Seconds()
	f.rate = max(sample, f.rate+(sample-f.rate)/4)
}

// deadline is when the peer loses its window: when it has delivered nothing
// for a while by its own standards, or its oldest request has taken far longer
// than requests do. The second stops a peer from holding a block up by dripping.
func (f *flow) deadline(usual time.Duration) (time.Time, bool) {
	i := slices.IndexFunc(f.requests, func(r request) bool { return !r.overdue })
	if i < 0 {
		return time.Time{}, false
	}
	oldest, roundTrip := f.requests[i], f.roundTrip
	if roundTrip == 0 {
		roundTrip = assumedRoundTrip
	}
	transfer := time.Duration(float64(oldest.bytes) / max(f.rate/4, assumedRate) * float64(time.Second))
	silent := f.progress.Add(max(2*roundTrip+transfer, minPatience))
	usual = min(usual, oldest.usual+maxSlowdown)
	if dripping := oldest.at.Add(minPatience + transfer + 4*usual); dripping.Before(silent) {
		return dripping, true
	}
	return silent, true
}

func (f *flow) stall(now time.Time) {
	for i := range f.requests {
		f.requests[i].overdue = true
	}
	f.stalled, f.retry, f.retryAt = true, minRetry, now.Add(minRetry)
}

// delivered credits a peer with the request that matches, and reports whether one did.
func (g *Gossip) delivered(p *peer, match func(request) bool) bool {
	f := &p.flow
	i := slices.IndexFunc(f.requests, match)
	if i < 0 {
		return false
	}
	r := f.requests[i]
	f.requests = slices.Delete(f.requests, i, i+1)
	f.delivered += int64(r.bytes)
	f.progress, f.stalled = g.now, false
	if !r.pushed {
		took := max(g.now.Sub(r.at), time.Microsecond)
		f.measure(r, took)
		g.latency.stale = true
	}
	return true
}

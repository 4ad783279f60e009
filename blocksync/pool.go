package blocksync

import (
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/internal/catchup"
	"github.com/rowcast/rowcast/protocols"
)

var (
	errTooSlow = errors.New("the peer is too slow")
	errLaggard = errors.New("another peer is much faster")
)

// pool decides which heights to ask of which peer. It does no I/O.
type pool struct {
	sources map[peer.ID]*source // connected peers only
	next    int64               // the lowest height that is not executed
	spans   []*span             // by height, disjoint, and within the window
	polls   []*fetch            // requests for the status alone, one a peer at most
	handed  *span               // with the applier; not in spans
	weight  int                 // the estimate for one block
	proven  int                 // the same, from verified blocks alone
}

// span is a run of heights that one peer was asked for.
type span struct {
	*fetch
	from, end int64 // end is one past its last height
	arrived   bool
}

func (s *span) reserved() int {
	if s.arrived {
		return s.weight
	}
	return s.allowance
}

func newPool() *pool { return &pool{sources: map[peer.ID]*source{}, weight: firstWeight} }

func (p *pool) setPeers(ids []peer.ID) {
	for id := range p.sources {
		if !slices.Contains(ids, id) {
			delete(p.sources, id) // its streams fail by themselves
		}
	}
	// A newcomer outranks nobody, so that reconnecting gains a peer nothing.
	rate := float64(assumedPeerRate)
	for _, s := range p.sources {
		rate = min(rate, s.rate)
	}
	for _, id := range ids {
		if p.sources[id] == nil {
			p.sources[id] = &source{id: id, rate: rate, spares: make(spares, requestsPerPeer)}
		}
	}
}

// skipTo drops what has been executed, by us or by consensus.
func (p *pool) skipTo(height int64) {
	p.next = height
	p.drop(func(s *span) bool { return s.end <= height })
}

// drop cancels spans. An answer that still comes for one is ignored.
func (p *pool) drop(match func(*span) bool) {
	p.spans = slices.DeleteFunc(p.spans, func(s *span) bool {
		if match(s) && !s.arrived {
			s.cancel(nil)
		}
		return match(s)
	})
}

// schedule returns the requests to start now, lowest heights first.
func (p *pool) schedule(now time.Time) []*fetch {
	var fetches []*fetch
	for {
		s := p.nextSpan(now)
		if s == nil {
			break
		}
		fetches = append(fetches, s.fetch)
	}
	for _, source := range p.sources {
		// Every answer has a status, so only an idle peer is polled.
		if !source.polling && source.busy == 0 && now.Sub(source.statusAt) >= statusInterval {
			source.polling = true
			poll := &fetch{peer: source, started: now}
			p.polls, fetches = append(p.polls, poll), append(fetches, poll)
		}
	}
	return fetches
}

// nextSpan assigns the first gap, if a peer and the window allow.
func (p *pool) nextSpan(now time.Time) *span {
	from, index := p.firstGap()
	source := p.fastest(from, now, nil)
	if source == nil {
		return nil
	}
	count := min(int64(max(spanWeight/p.weight, 1)), protocols.MaxSyncCount, source.target-from+1)
	if index < len(p.spans) {
		count = min(count, p.spans[index].from-from)
	}
	f := &fetch{
		peer: source, request: protocols.SyncRequest{From: from, Count: int(count)}, started: now,
		allowance: max(spanWeight, p.weight) * 5 / 4, isNext: from <= p.awaited()+1,
	}
	if !f.isNext && (p.isStarting(now) || p.isFarAhead(from) || !p.makeRoom(f.allowance, index)) {
		return nil
	}
	source.busy++
	s := &span{fetch: f, from: from, end: from + count}
	p.spans = slices.Insert(p.spans, index, s)
	return s
}

// makeRoom fits a request into the window, if need be by giving up the highest blocks
// that have come from spans[index] on. When blocks turn out heavier than was thought, those
// can be far ahead, and would leave the heights before them little of the window.
func (p *pool) makeRoom(allowance, index int) bool {
	excess := p.reserved() + allowance - windowWeight
	var surplus []*span
	for _, s := range slices.Backward(p.spans[index:]) {
		if excess > 0 && s.arrived {
			surplus, excess = append(surplus, s), excess-s.weight
		}
	}
	if excess <= 0 {
		p.drop(func(s *span) bool { return slices.Contains(surplus, s) })
	}
	return excess <= 0
}

// isFarAhead reports whether the blocks before a height would fill the window, at today's weight.
func (p *pool) isFarAhead(height int64) bool {
	return height-p.awaited() > int64(windowWeight/p.weight)
}

func (p *pool) isStarting(now time.Time) bool {
	return p.proven == 0 && len(p.spans) > 0 && now.Sub(p.spans[0].started) < headStart
}

// firstGap is the lowest height that nobody is asked for, and its place in spans.
func (p *pool) firstGap() (height int64, index int) {
	height = p.awaited()
	for ; index < len(p.spans) && p.spans[index].from <= height; index++ {
		height = max(height, p.spans[index].end)
	}
	return height, index
}

// awaited is the first height that the applier does not have.
func (p *pool) awaited() int64 {
	if p.handed != nil {
		return max(p.next, p.handed.end)
	}
	return p.next
}

func (p *pool) reserved() int {
	total := 0
	for _, s := range p.spans {
		total += s.reserved()
	}
	return total
}

func (p *pool) fastest(height int64, now time.Time, except *source) *source {
	var best *source
	for _, s := range p.sources {
		if s != except && s.canServe(height, now) && (best == nil || s.wait() < best.wait()) {
			best = s
		}
	}
	return best
}

// expire cancels the requests that are too slow. They come back through settle.
func (p *pool) expire(now time.Time) {
	for _, poll := range p.polls {
		if now.Sub(poll.started) > requestGrace {
			poll.cancel(errTooSlow)
		}
	}
	awaited := slices.IndexFunc(p.spans, func(s *span) bool { return !s.arrived })
	for i, s := range p.spans {
		if s.arrived || s.complete.Load() {
			continue
		}
		age, received := now.Sub(s.started), float64(s.received.Load())
		if received < minRate*(age-requestGrace).Seconds() {
			s.cancel(errTooSlow)
		}
		if i != awaited {
			continue
		}
		other := p.fastest(s.from, now, s.peer)
		if other != nil && (age-laggardGrace).Seconds()*other.rate > laggardRatio*float64(max(spanWeight, p.proven)) {
			s.cancel(errLaggard)
		}
	}
}

// settle takes a finished request. Heights that it did not bring become a gap.
func (p *pool) settle(f *fetch, now time.Time) {
	source := f.peer
	source.statusAt = now
	if f.request.Count == 0 {
		source.polling = false
		p.polls = slices.DeleteFunc(p.polls, func(poll *fetch) bool { return poll == f })
	} else {
		source.busy--
		p.settleSpan(f, now)
	}
	if f.isLie() {
		p.forget(source)
	} else if f.status != nil {
		source.hear(*f.status, p.next)
	}
}

func (p *pool) settleSpan(f *fetch, now time.Time) {
	i := slices.IndexFunc(p.spans, func(s *span) bool { return s.fetch == f })
	if i < 0 {
		// Or a false claim would never expire on a chain that outpaces requestGrace.
		if len(f.blocks) == 0 {
			f.peer.fail(now)
		}
		return
	}
	s := p.spans[i]
	if s.arrived, s.end = true, s.from+int64(len(f.blocks)); len(f.blocks) == 0 {
		p.spans = slices.Delete(p.spans, i, i+1)
		p.weight = max(p.weight, f.heaviest)
	} else if errors.Is(f.err, errWindowFull) {
		p.weight = f.heaviest // the mean would count the light blocks that are behind us
	} else {
		p.weight = max(f.weight/len(f.blocks), 1)
	}

	switch {
	case errors.Is(f.err, errWindowFull) && len(f.blocks) == 0:
		// Our limit, but the peer's word: it must not be asked again at once.
		f.peer.retryAt = now.Add(tick)
	case f.err == nil || errors.Is(f.err, errWindowFull):
		f.peer.succeed(float64(f.weight) / max(f.took, time.Millisecond).Seconds())
	default:
		f.peer.fail(now)
	}
}

// forget drops all that a liar has sent or been asked for.
func (p *pool) forget(liar *source) {
	liar.target, liar.claim = 0, protocols.SyncStatus{}
	p.drop(func(s *span) bool { return s.peer == liar })
}

// ready returns the blocks that the applier can have now, or nil.
func (p *pool) ready() []*catchup.Block {
	if p.handed != nil || len(p.spans) == 0 || !p.spans[0].arrived || p.spans[0].from > p.next {
		return nil
	}
	return p.spans[0].blocks
}

// find returns a downloaded block and who sent it, or nil.
func (p *pool) find(height int64) (*catchup.Block, *source) {
	for _, s := range p.spans {
		if s.arrived && s.from <= height && height < s.end {
			return s.blocks[height-s.from], s.peer
		}
	}
	return nil, nil
}

// handOver records that the applier has taken what ready returned.
func (p *pool) handOver() {
	if p.ready() != nil {
		p.handed = p.spans[0]
		p.spans = slices.Delete(p.spans, 0, 1)
	}
}

// applied takes the applier's verdict, and names the peer if it has lied.
func (p *pool) applied(refused bool) (liar peer.ID, ok bool) {
	s := p.handed
	p.handed = nil
	if s == nil {
		return "", false
	}
	if !refused {
		p.proven = s.weight / len(s.blocks)
		return "", false
	}
	p.forget(s.peer)
	return s.peer.id, true
}

// isEmpty reports whether nothing is being downloaded or waits to be executed.
func (p *pool) isEmpty() bool { return p.handed == nil && len(p.spans) == 0 }

// claims returns the heights that peers claim and have not failed to back, in
// order, and whether any of those peers still has the next block.
func (p *pool) claims(now time.Time) (heights []int64, served bool) {
	for _, s := range p.sources {
		if s.isTrusted(now) && s.claim.Height >= p.next {
			heights = append(heights, s.claim.Height)
			served = served || s.claim.Base <= p.next
		}
	}
	slices.Sort(heights)
	return heights, served
}

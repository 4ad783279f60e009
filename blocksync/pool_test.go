package blocksync

import (
	"context"
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"pgregory.net/rapid"

	"github.com/rowcast/rowcast/internal/catchup"
	"github.com/rowcast/rowcast/protocols"
)

// testPool drives a pool as the loop does, in explicit time.
type testPool struct {
	*pool
	now       time.Time
	claimed   map[peer.ID]int64
	running   []*fetch // requests for blocks, oldest first
	cancelled map[*fetch]error
}

func newTestPool() *testPool {
	p := &testPool{pool: newPool(), now: time.Unix(1000, 0), claimed: map[peer.ID]int64{}, cancelled: map[*fetch]error{}}
	p.skipTo(1)
	return p
}

func (p *testPool) join(id peer.ID, height int64) {
	p.claimed[id] = height
	var ids []peer.ID
	for id := range p.claimed {
		ids = append(ids, id)
	}
	p.setPeers(ids)
	p.step()
}

// step answers polls at once, and starts the requests for blocks.
func (p *testPool) step() {
	for fetches := p.schedule(p.now); len(fetches) > 0; fetches = p.schedule(p.now) {
		for _, f := range fetches {
			f.cancel = func(cause error) { p.cancelled[f] = cause }
			if f.request.Count == 0 {
				p.finish(f, 0, 0, nil)
			} else {
				p.running = append(p.running, f)
			}
		}
	}
}

func (p *testPool) finish(f *fetch, blocks, weight int, err error) {
	p.running = slices.DeleteFunc(p.running, func(other *fetch) bool { return other == f })
	f.status = &protocols.SyncStatus{Base: 1, Height: p.claimed[f.peer.id]}
	f.heaviest = max(f.heaviest, weight)
	f.blocks, f.weight, f.err, f.took = make([]*catchup.Block, blocks), blocks*weight, err, p.now.Sub(f.started)
	p.settle(f, p.now)
}

func (p *testPool) execute() {
	for p.ready() != nil {
		p.handOver()
		end := p.handed.end
		p.applied(false)
		p.skipTo(end)
	}
}

// lifetime lets f receive bytes at a rate, and returns when and why it is cancelled.
func (p *testPool) lifetime(f *fetch, rate float64) (time.Duration, error) {
	for p.cancelled[f] == nil && p.now.Sub(f.started) < time.Minute {
		p.now = p.now.Add(tick)
		f.received.Add(int64(rate * tick.Seconds()))
		p.expire(p.now)
	}
	return p.now.Sub(f.started), p.cancelled[f]
}

func TestSmallLagIsLeftToConsensus(t *testing.T) {
	p := newTestPool()
	if p.join("near", minLag-1); len(p.running) != 0 {
		t.Error("a sync began for a small lag")
	}
	if p.join("far", minLag); len(p.running) == 0 {
		t.Error("no sync began for a larger lag")
	}
}

func TestFirstTwoBlocksGetAHeadStart(t *testing.T) {
	p := newTestPool()
	p.join("a", 100)
	p.join("b", 100)
	if len(p.running) != 1 || p.running[0].request != (protocols.SyncRequest{From: 1, Count: 2}) {
		t.Fatalf("%d requests run at the start", len(p.running))
	}
	p.now = p.now.Add(headStart)
	if p.step(); len(p.running) != 2*requestsPerPeer {
		t.Fatalf("%d requests run after the head start", len(p.running))
	}
}

func TestBlocksFarAheadMakeWayForEarlierOnes(t *testing.T) {
	p := newTestPool()
	p.join("a", 1<<20)
	p.finish(p.running[0], 2, signatureWeight, nil)
	p.execute()
	p.step()
	// The light blocks end: the lowest request brings one of hundreds, once the later ones have filled the window.
	lowest := p.running[0]
	for len(p.running) > 1 {
		f := p.running[1]
		p.finish(f, f.request.Count, spanWeight/f.request.Count, nil)
		p.step()
	}
	p.finish(lowest, 1, spanWeight, errWindowFull)
	p.execute()
	p.join("b", 1<<20)
	if len(p.running) != 2*requestsPerPeer || p.reserved() > windowWeight {
		t.Errorf("%d requests run, and %d bytes are reserved", len(p.running), p.reserved())
	}
}

func TestNothingFarAheadIsAskedForOnceBlocksProveHeavy(t *testing.T) {
	p := newTestPool()
	p.join("a", 1<<20)
	p.finish(p.running[0], 2, signatureWeight, nil)
	p.execute()
	p.step()
	lowest, later := p.running[0], p.running[1]
	p.finish(later, 2, spanWeight/2, errWindowFull)
	if p.join("b", 1<<20); len(p.running) != 1 {
		t.Fatalf("%d requests run while hundreds of earlier heights are open", len(p.running))
	}
	// A few light blocks came before the heavy one.
	lowest.heaviest = spanWeight / 2
	p.finish(lowest, 10, spanWeight/10, errWindowFull)
	p.step()
	if got, want := p.running[0].request, (protocols.SyncRequest{From: 13, Count: 2}); got != want {
		t.Errorf("the next request is %+v, want %+v", got, want)
	}
}

func TestLonePeerIsHeldOnlyToTheMinimumRate(t *testing.T) {
	for rate, want := range map[float64]error{0: errTooSlow, minRate / 2: errTooSlow, minRate: nil} {
		p := newTestPool()
		p.join("lone", 5)
		if age, err := p.lifetime(p.running[0], rate); !errors.Is(err, want) || age <= requestGrace {
			t.Errorf("at %v bytes a second: got %v after %v, want %v", rate, err, age, want)
		}
	}
}

func TestBytesAloneDoNotHoldAHeightThatAnotherPeerHas(t *testing.T) {
	p := newTestPool()
	p.join("padder", 1<<40)
	p.now = p.now.Add(headStart)
	p.step()
	p.join("honest", 4) // all of which the padder was asked for
	f := p.running[0]
	if age, err := p.lifetime(f, 1<<30); !errors.Is(err, errLaggard) || age > 6*time.Second {
		t.Fatalf("got %v after %v", err, age)
	}
	p.finish(f, 0, 0, errLaggard)
	p.step()
	if first := p.spans[0]; first.from != 1 || first.peer.id != "honest" {
		t.Errorf("height %d is asked of %s", first.from, string(first.peer.id))
	}
}

func TestNewcomersCannotHurryASlowPeer(t *testing.T) {
	p := newTestPool()
	p.join("slow", 5)
	p.sources["slow"].rate = 100 << 10
	p.join("newcomer", 5)
	if age, err := p.lifetime(p.running[0], 100<<10); err != nil {
		t.Errorf("got %v after %v", err, age)
	}
}

func TestFailingPeerIsAskedEverLessOften(t *testing.T) {
	p := newTestPool()
	p.join("failing", 5)
	for _, want := range []int64{500, 1000, 2000, 4000, 8000, 16_000, 30_000, 30_000} {
		p.finish(p.running[0], 0, 0, protocols.ErrNoBlock)
		if claims, _ := p.claims(p.now); len(claims) > 0 {
			t.Fatal("a claim that was not backed still counts")
		}
		failed := p.now
		for p.step(); len(p.running) == 0 && p.now.Sub(failed) < time.Minute; p.step() {
			p.now = p.now.Add(100 * time.Millisecond)
		}
		if got := p.now.Sub(failed); got.Milliseconds() != want {
			t.Fatalf("asked again after %v, want %d ms", got, want)
		}
	}
}

func TestAnswerForHeightsAlreadyDecidedCostsNothing(t *testing.T) {
	p := newTestPool()
	p.join("late", 5)
	f := p.running[0]
	p.skipTo(6)
	p.finish(f, 2, signatureWeight, io.ErrClosedPipe)
	if !p.isEmpty() || f.peer.backoff != 0 || f.peer.busy != 0 {
		t.Errorf("the pool holds %d spans, and the peer is %+v", len(p.spans), f.peer)
	}
}

func TestClaimThatConsensusOvertakesUnbackedStopsCounting(t *testing.T) {
	p := newTestPool()
	p.join("silent", 1000)
	f := p.running[0]
	p.skipTo(6)
	p.finish(f, 0, 0, context.Canceled)
	if heights, _ := p.claims(p.now); len(heights) > 0 {
		t.Errorf("the claims are %v", heights)
	}
}

func TestWindowHoldsAndSyncEndsWhateverTheAnswers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const tip = 2000
		p, weight := newTestPool(), 1<<rapid.IntRange(14, 21).Draw(t, "log of weight")
		for id := range rapid.IntRange(1, 20).Draw(t, "peers") {
			p.join(peer.ID(rune('a'+id)), tip)
		}
		most := func(f *fetch) int { return min(f.request.Count, f.allowance/weight) }
		for range 100 {
			if len(p.running) > 0 {
				f := p.running[rapid.IntRange(0, len(p.running)-1).Draw(t, "request")]
				if blocks := rapid.IntRange(0, most(f)).Draw(t, "blocks"); blocks > 0 {
					p.finish(f, blocks, weight, nil)
				} else {
					p.finish(f, 0, 0, rapid.SampledFrom([]error{io.EOF, errWindowFull, protocols.ErrInvalid}).Draw(t, "failure"))
				}
			}
			if rapid.IntRange(0, 20).Draw(t, "execute") == 0 {
				p.execute()
			}
			p.now = p.now.Add(tick)
			p.step()
			if p.reserved() > windowWeight+2*spanWeight*5/4 {
				t.Fatalf("%d bytes are reserved", p.reserved())
			}
			for i := 1; i < len(p.spans); i++ {
				if p.spans[i-1].end > p.spans[i].from {
					t.Fatalf("height %d is asked for twice", p.spans[i].from)
				}
			}
		}
		for turn := 0; p.next <= tip-minLag+1; turn++ {
			if turn > 2*tip {
				t.Fatalf("stalled at height %d", p.next)
			}
			for _, f := range slices.Clone(p.running) {
				p.finish(f, most(f), weight, nil)
			}
			p.execute()
			p.now = p.now.Add(tick)
			p.step()
		}
	})
}

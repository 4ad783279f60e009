package gossip

import (
	"testing"
	"time"
)

func TestPeerCannotStretchItsDeadlineByMeetingItJustInTime(t *testing.T) {
	const rowBytes = 32 << 10
	for _, isOtherMeasured := range []bool{false, true} {
		slow, other := new(peer), new(peer)
		g := &Gossip{now: time.Unix(1, 0), peers: []*peer{slow, other}}
		// serve fills a peer's window, and has it deliver everything at once.
		serve := func(p *peer, at func() time.Time) time.Duration {
			asked, rows := g.now, p.flow.room(rowBytes)
			for i := range rows {
				g.expect(p, request{index: i, bytes: rowBytes})
			}
			g.now = at()
			for range rows {
				g.delivered(p, func(request) bool { return true })
			}
			return g.now.Sub(asked)
		}
		if isOtherMeasured {
			serve(other, func() time.Time { return g.now.Add(100 * time.Millisecond) })
		}
		for pass := range 100 {
			took := serve(slow, func() time.Time {
				deadline, _ := slow.flow.deadline(g.usualLatency())
				return deadline.Add(-time.Millisecond)
			})
			if took > 2*time.Second {
				t.Fatalf("by pass %d it holds rows up for %v", pass, took)
			}
		}
	}
}

func TestPeerThatHasLeftHasNoSayInTheUsualLatency(t *testing.T) {
	quick, slow := &peer{id: 1, flow: flow{latency: time.Millisecond}}, &peer{id: 2, flow: flow{latency: time.Second}}
	g := &Gossip{peers: []*peer{quick, slow}, latency: latency{stale: true}}
	before := g.usualLatency()
	g.RemovePeer(quick.id)
	if after := g.usualLatency(); before != time.Millisecond || after != time.Second {
		t.Errorf("the usual latency went from %v to %v", before, after)
	}
}

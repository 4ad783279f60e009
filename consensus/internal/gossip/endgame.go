package gossip

import (
	"slices"
	"time"
)

// straggler returns the flow that will deliver its rows of a square last, or nil
// if replacing one of them cannot pay.
func (g *Gossip) straggler(s *square) (last *flow) {
	if s.replaced >= s.dataRows/rowsPerReplace {
		return nil
	}
	at := g.now.Add(minGain)
	for _, p := range g.peers {
		if f := &p.flow; f.rate > 0 && f.drained().After(at) && slices.ContainsFunc(f.requests, s.countsOn) {
			last, at = f, f.drained()
		}
	}
	return last
}

func (s *square) countsOn(r request) bool {
	return r.id.Data == s.id && r.isRow() && !r.overdue && !s.held.Has(r.index)
}

func (s *square) giveUpLastRow(f *flow) {
	s.replaced++
	for i, r := range slices.Backward(f.requests) {
		if s.countsOn(r) {
			f.requests[i].overdue = true
			return
		}
	}
}

// drained is when a measured peer will have delivered all that we count on.
func (f *flow) drained() time.Time { return f.progress.Add(f.transfer(f.inFlight())) }

func (f *flow) transfer(bytes int) time.Duration {
	return time.Duration(float64(bytes) / f.rate * float64(time.Second))
}

// outruns reports whether the peer is idle, and would bring a row well before another is done.
func (f *flow) outruns(late *flow, rowBytes int, now time.Time) bool {
	if f.stalled || f.rate == 0 || len(f.requests) > 0 {
		return false
	}
	return late.drained().Sub(now) > max(f.roundTrip, f.transfer(rowBytes))+minGain
}

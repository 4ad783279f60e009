package gossip

import "github.com/rowcast/rowcast/chain"

// Counts are totals since the start. Nothing in gossip depends on them.
type Counts struct {
	RowsUseful  int64 // from peers, and new when they came
	RowsLaidOut int64 // from the mempool
	// Overruns counts the times that more rows of a block crossed one session,
	// in both directions together, than the block needs.
	Overruns int64
}

// Progress is how a square's rows have come.
type Progress struct {
	Height            int64
	Data              chain.DataID
	DataRows          int
	Received, LaidOut chain.Bits
	Done              bool
}

// Counts returns the totals.
func (g *Gossip) Counts() Counts { return g.counts }

// Progress describes the most urgent block that has a head or, failing that, the
// last one decided. It is zero if there is neither.
func (g *Gossip) Progress() Progress {
	for _, id := range g.machine.Wanted() {
		if b := g.block(id); b != nil {
			return b.square.progress(g.height())
		}
	}
	if g.last != nil {
		return g.last.progress
	}
	return Progress{}
}

func (s *square) progress(height int64) Progress {
	return Progress{height, s.id, s.dataRows, s.received.Clone(), s.laidOut.Clone(), s.done}
}

// countCrossing notes a row of the current height, sent or received.
func (g *Gossip) countCrossing(p *peer, s *square) {
	if s.crossed[p.id]++; s.crossed[p.id] == s.dataRows+1 {
		g.counts.Overruns++
	}
}

package gossip

import (
	"slices"

	"github.com/rowcast/rowcast/consensus/internal/hint"
	"github.com/rowcast/rowcast/protocols"
)

// gap is some transactions of a hint that the mempool lacks.
type gap struct {
	hint.Gap
	filled bool
	txs    [][]byte
}

// gapIndex names a gap in a flow by its first transaction, below rows and heads.
func gapIndex(first uint32) int { return headIndex - 1 - int(first) }

// fillGaps shares the gaps among the peers that are done, within their windows.
// One late answer ends it, and rows make up for what has not come.
func (g *Gossip) fillGaps(s *square) {
	h := &s.hint
	unasked := slices.DeleteFunc(slices.Clone(h.gaps), func(gap *gap) bool { return gap.filled })
	var isWaiting, isLate bool
	for _, p := range g.peers {
		for _, r := range p.flow.requests {
			if r.id.Data == s.id && r.index < headIndex {
				isWaiting, isLate = true, isLate || r.overdue
				unasked = slices.DeleteFunc(unasked, func(gap *gap) bool { return gapIndex(gap.Indexes[0]) == r.index })
			}
		}
	}
	if !isLate && s.missing() > 0 {
		left := g.askForGaps(s, unasked)
		isWaiting = isWaiting || left < len(unasked)
		if hasHope := isWaiting || left > 0 && !g.due(h.progress.Add(gapPatience)); hasHope && !g.due(h.started.Add(maxDetour)) {
			return
		}
	}

	var fetched []hint.Fetched
	for _, gap := range h.gaps {
		for i, tx := range gap.txs {
			fetched = append(fetched, hint.Fetched{Index: int(gap.Indexes[i]), Tx: tx})
		}
	}
	if len(fetched) == 0 {
		g.spend(s)
	} else {
		g.layOut(s, fetched)
	}
}

// askForGaps returns how many found no peer with room.
func (g *Gossip) askForGaps(s *square, gaps []*gap) (left int) {
	for progress := len(gaps) > 0; progress; {
		progress = false
		for _, p := range g.shuffledPeers() {
			o := p.hintOffer(s.id)
			if len(gaps) == 0 || o == nil || !o.done || p.flow.room(s.rowBytes()) == 0 {
				continue
			}
			g.expect(p, request{id: o.id, index: gapIndex(gaps[0].Indexes[0]), bytes: gaps[0].Bytes})
			g.send(p, protocols.WantTxs{Height: g.height(), Root: s.id.Root, Indexes: gaps[0].Indexes})
			gaps, progress = gaps[1:], true
		}
	}
	return len(gaps)
}

func (g *Gossip) onTxs(p *peer, m protocols.Txs) {
	s := g.squareAt(m.Height, m.Root)
	if s == nil || !g.delivered(p, func(r request) bool { return r.id.Data == s.id && r.index == gapIndex(m.First) }) {
		return
	}
	gap := find(s.hint.gaps, func(gap *gap) bool { return gap.Indexes[0] == m.First })
	if gap == nil {
		return
	}
	gap.filled, s.hint.progress = true, g.now
	// Keeping no more than was asked for bounds what a liar can make us hold.
	room := gap.Bytes
	for _, tx := range m.Txs[:min(len(m.Txs), len(gap.Indexes))] {
		if room -= len(tx); room < 0 {
			break
		}
		gap.txs = append(gap.txs, tx)
	}
}

// onWantTxs serves a square that is rebuilt and still in memory.
func (g *Gossip) onWantTxs(p *peer, m protocols.WantTxs) {
	if s := g.squareAt(m.Height, m.Root); s != nil && s.done {
		g.emit(SendTxs{p.id, s.id, m})
	} else if d := g.last; d != nil && d.height == m.Height && d.id.Data.Root == m.Root {
		g.emit(SendTxs{p.id, d.id.Data, m})
	}
}

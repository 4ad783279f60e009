package gossip

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// announceRows tells a peer what we can serve at its height.
func (g *Gossip) announceRows(p *peer) {
	if p.Height != g.height() {
		if d := g.decidedFor(p); d != nil {
			t := p.telling(d.id)
			g.sendOwedHint(p, t, d.hint)
			if hint := d.hint != nil; !t.done || t.hint != hint || !t.rows.Equal(d.rows) {
				g.tell(p, t, d.rows, true, hint)
			}
		}
		return
	}
	for _, b := range g.blocks {
		s, o, t := b.square, p.offer(b.id), p.telling(b.id)
		g.sendOwedHint(p, t, s.hint.message)
		hint := s.hint.isOffered()
		if o != nil && o.done {
			// It hears when we are done, so that it never pushes this block again, and
			// when we take its hint, so that a proposer deals rows that we cannot make.
			if s.done && !t.done || hint && !t.hint && s.hint.source == p.id {
				g.tell(p, t, s.held, s.done, hint)
			}
			continue
		}
		rows := s.held
		if s.stripes != nil {
			rows = g.offered(s, t)
		}
		news := rows.Minus(t.rows)
		if o != nil {
			news = news.Minus(o.rows)
		}
		isFirst := t.rows.Len() == 0
		if isFirst || t.done != s.done || t.hint != hint || news.Count() > 0 && g.due(t.at.Add(announceGap)) {
			g.tell(p, t, rows, s.done, hint)
		}
	}
}

func (g *Gossip) tell(p *peer, t *telling, rows chain.Bits, done, hint bool) {
	t.rows, t.done, t.hint, t.at = rows.Clone(), done, hint, g.now
	g.send(p, protocols.HasRows{Height: p.Height, BlockID: t.id, Head: true, Rows: t.rows, Done: done, Hint: hint})
}

// decidedFor returns the block that a lagging peer needs, or nil while it is
// loaded or if we do not have it.
func (g *Gossip) decidedFor(p *peer) *decided {
	switch {
	case p.Height == 0 || p.Height >= g.height():
		return nil
	case g.last != nil && g.last.height == p.Height:
		return g.last
	case p.catchup != nil && p.catchup.commit != nil:
		return p.catchup
	case p.catchup == nil && !p.loading:
		p.loading = true
		g.emit(LoadCommit{p.id, p.Height})
	}
	return nil
}

// CommitLoaded takes the answer to a LoadCommit. commit is nil if the store
// does not have that height. The store serves data rows only.
func (g *Gossip) CommitLoaded(request LoadCommit, commit *chain.VoteSet, dataRows int) {
	p := g.peer(request.For)
	if p == nil {
		return
	}
	p.loading = false
	if p.Height != request.Height {
		return
	}
	p.catchup = &decided{height: request.Height, commit: commit}
	if commit != nil {
		p.catchup.id, _ = commit.Quorum()
		p.catchup.rows = chain.NewBits(int(p.catchup.id.Data.Rows))
		for i := range dataRows {
			p.catchup.rows.Set(i)
		}
	}
}

// onWantRows serves what we hold, even if it was sent before: the peer knows
// best what it lacks. Its send queue bounds what it can ask for.
func (g *Gossip) onWantRows(p *peer, m protocols.WantRows) {
	var held chain.Bits
	if b := g.block(m.BlockID); b != nil && m.Height == g.height() {
		held = b.square.held
		if m.Head {
			g.send(p, protocols.Head{Head: b.head})
		}
		if b.square.stripes != nil && p.Height == m.Height {
			t := p.telling(b.id)
			t.taken, t.takenAt = m.Rows.Or(t.taken), g.now
		}
	} else if d := g.decidedFor(p); d != nil && d.id == m.BlockID && d.height == m.Height {
		held = d.rows
		if m.Head {
			g.emit(SendHead{p.id, m.Height})
		}
	}
	if m.Hint && held.Len() > 0 && p.Height == m.Height {
		p.telling(m.BlockID).owesHint = true
	}
	g.sendRows(p, m.Height, m.BlockID.Data, held.Minus(held.Minus(m.Rows)))
}

func (g *Gossip) sendRows(p *peer, height int64, data chain.DataID, rows chain.Bits) {
	s := g.squareAt(height, data.Root)
	for i := range rows.All() {
		g.emit(SendRow{p.id, height, data, i})
		if s != nil {
			g.countCrossing(p, s)
		}
	}
}

package gossip

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

func (s *square) isSmall() bool { return s.dataBytes() <= smallBlock }

// headBytes is about the most that a head takes on the wire.
func headBytes(h *chain.Head) int {
	const header, signature, evidence = 500, 110, 500
	return header + 4*h.DAHeader.Width()*rowset.RootSize + signature*len(h.LastCommit.Signatures) + evidence*len(h.Evidence)
}

// sendProposal passes the proposal on to a peer in our round. It waits for the
// head, without which the proposal is of no use to anyone.
func (g *Gossip) sendProposal(p *peer) {
	proposal := g.machine.CurrentProposal()
	if proposal == nil || p.Height != proposal.Height || p.Round != proposal.Round || p.Proposal {
		return
	}
	b := g.block(proposal.BlockID)
	if b == nil {
		return
	}
	s := b.square
	isTiny := headBytes(b.head)+s.dataBytes() <= relayPush
	if isTiny && !s.done {
		return // a moment later it can go whole
	}

	message := protocols.Proposal{Proposal: proposal, Following: chain.NewBits(s.held.Len())}
	if !p.hasHead(b.id) && (b.ours || headBytes(b.head) <= relayPush) {
		message.Head = b.head
		switch {
		case p.isDone(s.id):
		case b.ours && p.warm && s.hint.message != nil:
			message.HintFollows = hintBytes(s.hint.message) <= maxPushedHint
		case b.ours || isTiny:
			message.Following = g.rowsToPush(p, b)
		}
	}
	g.send(p, message)
	if message.HintFollows {
		g.send(p, *s.hint.message)
	}
	g.sendRows(p, g.height(), s.id, message.Following)
	p.applyProposal(proposal)

	if prevotes := g.machine.Votes(proposal.POLRound, chain.Prevote); prevotes != nil {
		g.send(p, protocols.ProposalPOL{Height: proposal.Height, POLRound: proposal.POLRound, Prevotes: prevotes.Voters().Clone()})
	}
}

func (g *Gossip) rowsToPush(p *peer, b *block) chain.Bits {
	s := b.square
	rows := chain.NewBits(s.held.Len())
	switch {
	case s.stripes != nil:
		t := p.telling(b.id)
		for i := range g.stripe(s, t).Minus(t.taken).All() {
			if rows.Count() < firstWindowRows {
				rows.Set(i)
				t.taken.Set(i)
			}
		}
		t.pushed = rows
	case s.isSmall():
		for i := range s.held.All() {
			if rows.Count() < s.dataRows {
				rows.Set(i)
			}
		}
	}
	return rows
}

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

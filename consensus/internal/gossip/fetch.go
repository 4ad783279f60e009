package gossip

import (
	"cmp"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// expireRequests takes the window from each peer that is late.
func (g *Gossip) expireRequests() {
	missing := g.Missing()
	for _, p := range g.peers {
		// A head that is no longer missing is dropped unread, so never credited.
		p.flow.cancel(func(r request) bool { return r.index == headIndex && !slices.Contains(missing, r.id) })
		if deadline, ok := p.flow.deadline(g.usualLatency()); ok && !deadline.After(g.now) {
			p.flow.stall(g.now)
		}
	}
}

// fetch asks for what we lack of the wanted blocks.
func (g *Gossip) fetch(wanted []chain.BlockID) {
	for _, id := range wanted {
		if b := g.block(id); b == nil {
			g.fetchHead(id)
		} else if !b.square.done {
			g.fetchRows(b.square)
		}
	}
	for _, p := range g.peers {
		if deadline, ok := p.flow.deadline(g.usualLatency()); ok {
			g.due(deadline)
		}
	}
}

// fetchHead asks one peer, and one more each time that an answer is a little
// late: no row can be fetched meanwhile, and a second copy costs little.
func (g *Gossip) fetchHead(id chain.BlockID) {
	owing := map[*peer]bool{}
	for _, p := range g.peers {
		for _, r := range p.flow.requests {
			if r.id == id && r.index == headIndex && !r.overdue {
				if !g.due(r.at.Add(headPatience)) {
					return
				}
				owing[p] = true
			}
		}
	}
	// Anyone can claim the head, but an honest peer sends the proposal only with it in hand.
	peers := g.shuffledPeers()
	if i := slices.IndexFunc(peers, func(p *peer) bool { return p.id == g.proposalFrom }); i > 0 {
		peers[0], peers[i] = peers[i], peers[0]
	}
	for _, p := range peers {
		if owing[p] || !p.hasHead(id) || p.flow.stalled && !g.due(p.flow.retryAt) {
			continue
		}
		g.expect(p, request{id: id, index: headIndex, bytes: 2 * int(id.Data.Rows) * rowset.RootSize})
		g.send(p, protocols.WantRows{Height: g.height(), BlockID: id, Head: true, Rows: chain.NewBits(int(id.Data.Rows))})
		if !p.flow.stalled {
			g.due(g.now.Add(headPatience))
			return
		}
		g.due(p.flow.retryAt)
	}
}

// source is a peer's part in one pass of fetchRows.
type source struct {
	*peer
	offer *offer
	room  int
	next  int // how far it has got through the candidate rows
	asked chain.Bits
}

// fetchRows keeps the rows held and counted on at exactly what a rebuild needs.
// Peers take turns, each at the rarest row that it has.
func (g *Gossip) fetchRows(s *square) {
	inFlight, overdue := g.requested(s)
	budget := s.missing() - inFlight.Count()
	if budget < 0 || budget == 0 && g.straggler(s) == nil {
		return
	}
	var sources []*source
	for _, p := range g.shuffledPeers() {
		if o := p.rowsOf(s.id); o != nil {
			sources = append(sources, &source{peer: p, offer: o, room: p.flow.room(s.rowBytes()), asked: chain.NewBits(s.held.Len())})
		}
	}
	candidates := rarestFirst(s, sources, overdue)
	ask := func(from *source) (index int, ok bool) {
		for ; from.next < len(candidates); from.next++ {
			if index = candidates[from.next]; from.offer.rows.Has(index) && !inFlight.Has(index) {
				from.asked.Set(index)
				g.expect(from.peer, request{id: from.offer.id, index: index, bytes: s.rowBytes()})
				return index, true
			}
		}
		return 0, false
	}

	for progress := true; progress; {
		progress = false
		for _, from := range sources {
			if budget == 0 || from.room == 0 {
				continue
			}
			if index, ok := ask(from); ok {
				inFlight.Set(index)
				budget, from.room, progress = budget-1, from.room-1, true
			}
		}
	}
	for _, from := range sources {
		if late := g.straggler(s); budget == 0 && late != nil && from.flow.outruns(late, s.rowBytes(), g.now) {
			if index, ok := ask(from); ok {
				inFlight.Set(index)
				s.giveUpLastRow(late)
			}
		}
		if from.flow.stalled && g.due(from.flow.retryAt) {
			ask(from)
			g.due(from.flow.retryAt)
		}
		if from.asked.Count() > 0 {
			g.send(from.peer, protocols.WantRows{Height: g.height(), BlockID: from.offer.id, Rows: from.asked})
		}
	}
}

// requested returns the missing rows that we count on, and those that are late.
func (g *Gossip) requested(s *square) (inFlight, overdue chain.Bits) {
	overdue = chain.NewBits(s.held.Len())
	inFlight = overdue.Or(s.hint.expected).Minus(s.held)
	for _, p := range g.peers {
		for _, r := range p.flow.requests {
			switch {
			case r.id.Data != s.id || !r.isRow() || s.held.Has(r.index):
			case r.overdue:
				overdue.Set(r.index)
			default:
				inFlight.Set(r.index)
			}
		}
	}
	return inFlight, overdue
}

// rarestFirst orders the missing rows that someone has. Overdue rows come
// last: any other row serves as well, and they may yet arrive.
func rarestFirst(s *square, sources []*source, overdue chain.Bits) []int {
	holders := make([]int, s.held.Len())
	for _, from := range sources {
		for i := range from.offer.rows.All() {
			holders[i]++
		}
	}
	var rows []int
	for i := range holders {
		if holders[i] == 0 || s.held.Has(i) || s.isPadding(i) {
			continue
		}
		if overdue.Has(i) {
			holders[i] += len(sources)
		}
		rows = append(rows, i)
	}
	slices.SortFunc(rows, func(a, b int) int {
		return cmp.Or(cmp.Compare(holders[a], holders[b]), cmp.Compare(s.rank[a], s.rank[b]))
	})
	return rows
}

// expectPushed counts on rows that follow a proposal, as far as the sender's
// window goes. One that already owes rows cannot renew its deadline this way.
func (g *Gossip) expectPushed(p *peer, b *block, rows chain.Bits) {
	s := b.square
	if slices.ContainsFunc(p.flow.requests, func(r request) bool { return r.id.Data == s.id && r.index != headIndex }) {
		return
	}
	room := p.flow.room(s.rowBytes())
	if room > 0 {
		room = max(room, firstWindowRows)
	}
	for i := range rows.Minus(s.held).All() {
		if room == 0 || s.done || s.isPadding(i) {
			return
		}
		g.expect(p, request{id: b.id, index: i, bytes: s.rowBytes(), pushed: true})
		room--
	}
}

func (g *Gossip) shuffledPeers() []*peer {
	peers := slices.Clone(g.peers)
	g.rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	return peers
}

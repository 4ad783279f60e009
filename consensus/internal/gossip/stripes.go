package gossip

import (
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
)

// stripes deals out a new block's rows, so that the proposer uploads no row
// twice and its neighbours have something to trade. Data rows go first: a node
// that gets exactly those has nothing to decode.
type stripes struct {
	dealt int // rows set aside so far
	// parityOnly is set once a neighbour makes data rows from its mempool.
	parityOnly bool
}

// offered leaves pushed rows out of a stripe. An offer can overtake them, and a
// neighbour that has the head from elsewhere would ask for them again. Those
// offered before stay, or we would seem to take them back.
func (g *Gossip) offered(s *square, t *telling) chain.Bits {
	stripe := g.stripe(s, t)
	if stripe.Equal(s.held) {
		return stripe
	}
	return stripe.Minus(t.pushed.Minus(t.rows))
}

// stripe returns the rows set aside for a neighbour. They are dealt in parts, so
// that a slow neighbour holds few up. Spare rows come one by one at first, since
// a queue of them would outlast the relays, and then ever faster, since there may
// be no relays. In the end it gets everything.
func (g *Gossip) stripe(s *square, t *telling) chain.Bits {
	undealt := s.dataRows - s.stripes.dealt
	switch {
	case t.stripe.Len() == 0:
		t.stripe, t.takenAt = chain.NewBits(s.held.Len()), g.now
		g.dealFirstPart(s, t)
	case t.stripe.Equal(s.held):
	case g.due(t.takenAt.Add(stripePatience)):
		t.stripe = s.held.Clone()
	case t.stripe.Minus(t.taken).Count() > 0:
	case undealt > 0:
		s.deal(t, min(max(g.share(s)/4, 2), undealt))
	case t.spare >= patientRows || g.due(t.takenAt.Add(g.relayPatience(s, t))):
		t.patience = g.relayPatience(s, t)
		count := max(t.spare, 1)
		t.spare += count
		s.deal(t, count)
	}
	return t.stripe
}

// share is each neighbour's part of the rows that a square needs.
func (g *Gossip) share(s *square) int { return (s.dataRows + g.neighbours() - 1) / g.neighbours() }

// dealFirstPart counts any rows dealt before as taken, or those that the
// neighbour no longer wants would hold up the rest.
func (g *Gossip) dealFirstPart(s *square, t *telling) {
	t.taken, t.dealtAt = t.stripe.Or(t.taken), g.now
	s.deal(t, max(g.share(s)/2, firstWindowRows))
}

// turnToParity deals anew for a neighbour that has taken the hint. Until one has,
// the mempools may all be empty, and parity would only give them more to decode.
func (g *Gossip) turnToParity(id chain.BlockID) {
	b := g.block(id)
	if b == nil || b.square.stripes == nil || b.square.stripes.parityOnly || b.square.hint.message == nil {
		return
	}
	b.square.stripes = &stripes{parityOnly: true}
	for _, p := range g.peers {
		if t := find(p.told, func(t *telling) bool { return t.id == id }); t != nil && t.stripe.Len() > 0 {
			g.dealFirstPart(b.square, t)
		}
	}
}

// relayPatience is how long a neighbour is left to its other peers once enough
// rows have been dealt: further ones would only race relays, on the busiest link.
// It asks for a row as another arrives, so a window of them is still to come, at the pace so
// far, and the last has then to be relayed.
func (g *Gossip) relayPatience(s *square, t *telling) time.Duration {
	if slices.ContainsFunc(g.peers, func(p *peer) bool { return p.hasDeclined(t.id, s) }) {
		return minRelayPatience // no relay will bring those rows
	}
	if t.spare > 0 {
		return t.patience // our own waits are no part of its pace
	}
	arrived := max(t.taken.Count()-firstWindowRows, 1)
	return max(t.takenAt.Sub(t.dealtAt)*(firstWindowRows+1)/time.Duration(arrived), minRelayPatience)
}

// hasDeclined reports whether a neighbour is done without having asked for all of its stripe.
func (p *peer) hasDeclined(id chain.BlockID, s *square) bool {
	t := find(p.told, func(t *telling) bool { return t.id == id })
	return t != nil && p.isDone(s.id) && t.stripe.Minus(t.taken).Count() > 0
}

func (s *square) deal(t *telling, count int) {
	dataRows := s.dataRows
	if s.stripes.parityOnly {
		dataRows = 0
	}
	total := dataRows + s.id.Width()
	if s.stripes.dealt == total {
		t.stripe = s.held.Clone()
		return
	}
	for end := min(s.stripes.dealt+count, total); s.stripes.dealt < end; s.stripes.dealt++ {
		index := s.stripes.dealt
		if index >= dataRows {
			index += s.id.Width() - dataRows
		}
		t.stripe.Set(index)
	}
}

// neighbours counts the peers that are at our height or about to be.
func (g *Gossip) neighbours() int {
	count := 0
	for _, p := range g.peers {
		if p.Height == g.height() || p.Height > 0 && p.Height == g.height()-1 {
			count++
		}
	}
	return max(count, 1)
}

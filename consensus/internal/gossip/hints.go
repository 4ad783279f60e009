package gossip

import (
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/hint"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

type hintStage uint8

const (
	unhinted hintStage = iota
	awaitingHint
	layingOut // a LayOut is outstanding
	fillingGaps
	hintSpent
)

// hinting is the one attempt to get a square's rows from the mempool.
type hinting struct {
	stage          hintStage
	message        *protocols.Hint // nil until it comes, and once shown to be false
	source         PeerID
	started, ended time.Time
	expected       chain.Bits // rows that we count on it for, and so do not fetch

	gaps     []*gap
	progress time.Time // when a gap was last found or filled
}

// isOffered includes a hint that is on its way, so that peers wait for it
// too. Each such promise rests on an earlier one, so they form no cycle.
func (h *hinting) isOffered() bool { return h.message != nil || h.stage == awaitingHint }

// SetWarm says whether the node would rather have a hint than rows.
func (g *Gossip) SetWarm(warm bool) { g.warm = warm }

// SetStock tells the most bytes that the mempool could add to a block.
func (g *Gossip) SetStock(bytes int64) { g.stock = bytes }

// IsWorthHinting reports whether a square is too large for everyone to push.
func IsWorthHinting(width, dataRows int) bool { return width*dataRows*rowset.ShareSize > relayPush }

// accepts reports whether a hint is small enough to save anything.
func (s *square) accepts(h *protocols.Hint) bool {
	return IsWorthHinting(s.id.Width(), s.dataRows) && hintBytes(h) <= min(s.dataBytes()/4, protocols.MaxHintBytes)
}

func hintBytes(h *protocols.Hint) int { return len(h.IDs) + len(h.Shapes) }

// maxPushedHint follows the chain's load, so that only a sudden large block has its hint asked for.
func (g *Gossip) maxPushedHint() int {
	if g.last == nil || g.last.hint == nil {
		return smallHint
	}
	return min(max(2*hintBytes(g.last.hint), smallHint), largeHint)
}

// Detour is how long the fetch of the round's proposal has been put off for a
// hint. The round waits that much longer, so that no hint can cost it.
func (g *Gossip) Detour() time.Duration {
	proposal := g.machine.CurrentProposal()
	if proposal == nil {
		return 0
	}
	switch s := g.square(proposal.BlockID.Data); {
	case s == nil || s.hint.stage == unhinted:
		return 0
	case s.hint.stage == hintSpent:
		return min(s.hint.ended.Sub(s.hint.started), maxDetour)
	}
	return maxDetour
}

func (g *Gossip) followHints(wanted []chain.BlockID) {
	for _, b := range g.blocks {
		switch s := b.square; s.hint.stage {
		case unhinted:
			if slices.Contains(wanted, b.id) {
				g.seekHint(s)
			}
		case awaitingHint:
			if source := g.peer(s.hint.source); source.hintOffer(s.id) == nil || g.due(s.hint.started.Add(hintPatience)) {
				g.distrust(source)
				g.spend(s)
			}
		case fillingGaps:
			g.fillGaps(s)
		case layingOut, hintSpent:
		}
	}
}

// seekHint prefers a peer that is done, which has no one to wait for.
func (g *Gossip) seekHint(s *square) {
	var best *peer
	for _, p := range g.shuffledPeers() {
		if p.hintOffer(s.id) != nil && g.wouldTakeHint(p, s) && (best == nil || p.isDone(s.id)) {
			best = p
		}
	}
	if best != nil {
		g.expectHint(best, s)
		g.send(best, protocols.WantRows{Height: g.height(), BlockID: best.hintOffer(s.id).id, Rows: chain.NewBits(s.held.Len()), Hint: true})
	}
}

func (g *Gossip) wouldTakeHint(from *peer, s *square) bool {
	couldPay := g.warm && g.stock >= int64(s.dataBytes()/8) && IsWorthHinting(s.id.Width(), s.dataRows) && 2*s.missing() > s.dataRows
	return couldPay && s.hint.stage == unhinted && !s.done && !from.flow.stalled && from.trustedFrom <= g.height()
}

func (g *Gossip) expectHint(from *peer, s *square) {
	s.hint = hinting{stage: awaitingHint, source: from.id, started: g.now, expected: chain.NewBits(s.held.Len())}
	for i := range s.dataRows {
		s.hint.expected.Set(i)
	}
	g.due(g.now.Add(hintPatience))
}

// onHint also takes a route's push that overtakes the answer of the peer that was asked.
func (g *Gossip) onHint(p *peer, m protocols.Hint) {
	s := g.squareAt(m.Height, m.Root)
	switch {
	case s == nil || s.hint.stage != awaitingHint:
	case s.hint.source != p.id && (!g.isOurRoute(p) || p.trustedFrom > g.height() || !s.accepts(&m)):
	case !s.accepts(&m):
		g.distrust(p)
		g.spend(s)
	default:
		s.hint.message, s.hint.source = &m, p.id
		g.layOut(s, nil)
	}
}

func (g *Gossip) layOut(s *square, fetched []hint.Fetched) {
	if s.missing() == 0 {
		g.spend(s)
		return
	}
	s.hint.stage = layingOut
	g.emit(LayOut{Data: s.id, Hint: s.hint.message, Fetched: fetched})
}

// LaidOut takes the answer to a LayOut, for a square that is still held.
func (g *Gossip) LaidOut(data chain.DataID, l hint.Layout) {
	s := g.square(data)
	if s == nil || s.hint.stage != layingOut {
		return
	}
	if !s.done {
		fresh := l.Rows.Minus(s.held)
		g.counts.RowsLaidOut += int64(fresh.Count())
		s.held, s.laidOut = s.held.Or(fresh), s.laidOut.Or(fresh)
		g.checkIfReady(s)
	}
	h := &s.hint
	isFirst := h.gaps == nil
	if isFirst && l.Misled {
		h.message = nil
		g.distrust(g.peer(h.source))
	}
	if !isFirst || l.Misled || len(l.Gaps) == 0 {
		g.spend(s)
		return
	}
	h.stage, h.expected, h.progress = fillingGaps, l.Completed, g.now
	for _, wanted := range l.Gaps {
		h.gaps = append(h.gaps, &gap{Gap: wanted})
	}
}

// spend ends the attempt. Whatever is still missing is fetched as rows.
func (g *Gossip) spend(s *square) {
	h := &s.hint
	h.stage, h.ended, h.expected, h.gaps = hintSpent, g.now, chain.Bits{}, nil
}

func (g *Gossip) distrust(p *peer) {
	if p != nil {
		p.trustedFrom = g.height() + distrustHeights
	}
}

func (g *Gossip) squareAt(height int64, root chain.Hash) *square {
	if b := find(g.blocks, func(b *block) bool { return b.id.Data.Root == root }); b != nil && height == g.height() {
		return b.square
	}
	return nil
}

// hintOffer returns a peer's offer of a square's hint, or nil. p may be nil.
func (p *peer) hintOffer(data chain.DataID) *offer {
	if p == nil {
		return nil
	}
	return find(p.offers, func(o *offer) bool { return o.id.Data == data && o.hint })
}

// sendOwedHint answers a request that may have come before the hint did.
func (g *Gossip) sendOwedHint(p *peer, t *telling, h *protocols.Hint) {
	if t.owesHint && h != nil {
		t.owesHint = false
		g.send(p, *h)
	}
}

package gossip

import (
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// block is a verified head of the current height.
type block struct {
	id       chain.BlockID
	head     *chain.Head
	square   *square // shared by all blocks with the same transactions
	checking bool    // Check has been emitted
	checked  bool    // and answered, or never needed
	ours     bool    // we built it, so nobody else can push it
}

// square is which rows we hold of one data root.
type square struct {
	id       chain.DataID
	dataRows int        // m: the rows that are not padding, and so how many rebuild it
	held     chain.Bits // verified rows; never padding
	done     bool       // rebuilt, or found to be badly encoded
	stripes  *stripes   // set while we, its proposer, are its only source
	rank     []int      // breaks ties between equally rare rows, differently on each node
	hint     hinting
	replaced int // requests that a quicker peer has taken over

	received, laidOut chain.Bits     // how the held rows came
	crossed           map[PeerID]int // rows, on each live session
}

// decided is a past height that a peer still needs.
type decided struct {
	height   int64
	id       chain.BlockID
	rows     chain.Bits      // the rows that we can serve
	commit   *chain.VoteSet  // nil for the previous height, whose commit the machine has
	hint     *protocols.Hint // nil for any other
	proposal *proposed       // likewise, and if it was not of our last round

	progress Progress
}

func (s *square) rowBytes() int { return s.id.Width() * rowset.ShareSize }

func (s *square) dataBytes() int { return s.dataRows * s.rowBytes() }

func (s *square) isPadding(index int) bool { return index >= s.dataRows && index < s.id.Width() }

func (s *square) missing() int { return max(s.dataRows-s.held.Count(), 0) }

func (s *square) holdAll() {
	for i := range s.held.Len() {
		if !s.isPadding(i) && s.dataRows > 0 {
			s.held.Set(i)
		}
	}
}

// Missing names the wanted blocks whose heads we lack.
func (g *Gossip) Missing() []chain.BlockID {
	return slices.DeleteFunc(g.machine.Wanted(), func(id chain.BlockID) bool { return g.block(id) != nil })
}

// Head takes a head that hashes to id and whose last commit verifies, with the
// number of its square's rows that hold data. It is kept only if wanted.
func (g *Gossip) Head(from PeerID, id chain.BlockID, head *chain.Head, dataRows int) {
	if head.Header.Height != g.height() {
		return // it was verified just before its height ended
	}
	if p := g.peer(from); p != nil {
		p.note(id).head = true
		g.delivered(p, func(r request) bool { return r.id == id && r.index == headIndex })
	}
	if slices.Contains(g.Missing(), id) {
		g.checkIfReady(g.add(id, head, dataRows).square)
	}
}

// Whole takes a block that the driver holds complete and has validated: one
// from the store, or one that it has just built, which is then striped. The
// hint is optional.
func (g *Gossip) Whole(id chain.BlockID, head *chain.Head, dataRows int, hint *protocols.Hint, justBuilt bool) {
	b := g.block(id)
	if b == nil {
		b = g.add(id, head, dataRows)
	}
	s := b.square
	s.hint = hinting{stage: hintSpent}
	if hint != nil && s.accepts(hint) {
		s.hint.message = hint
	}
	if justBuilt && s.held.Count() == 0 && !s.isSmall() {
		s.stripes = &stripes{}
	}
	b.checked, b.ours = true, justBuilt
	// The driver's rows replace those that any check under way was reading.
	for _, other := range g.blocks {
		if other.square == s {
			other.checking = other.checked
		}
	}
	g.finish(s, true)
	g.checkIfReady(s)
}

// Checked takes the result of a Check, and reports whether the block is still
// held. Rebuilt rows are served only if every root of the square matched.
func (g *Gossip) Checked(id chain.BlockID, rebuilt bool) bool {
	b := g.block(id)
	if b == nil || !b.checking {
		return false
	}
	b.checked = true
	g.finish(b.square, rebuilt)
	return true
}

func (g *Gossip) finish(s *square, rebuilt bool) {
	s.done = true
	if rebuilt {
		s.holdAll()
	}
}

// onRow takes a row that the driver has verified, or already held.
func (g *Gossip) onRow(p *peer, m protocols.BlockRow) {
	s := g.square(m.Data)
	if m.Height != g.height() || s == nil || s.isPadding(m.Row.Index) {
		return
	}
	g.delivered(p, func(r request) bool { return r.id.Data == m.Data && r.index == m.Row.Index })
	if o := p.rowsOf(m.Data); o != nil {
		o.rows.Set(m.Row.Index)
	}
	g.countCrossing(p, s)
	if !s.done && !s.held.Has(m.Row.Index) {
		g.counts.RowsUseful++
		s.received.Set(m.Row.Index)
		s.held.Set(m.Row.Index)
		g.checkIfReady(s)
	}
}

func (g *Gossip) checkIfReady(s *square) {
	for _, b := range g.blocks {
		if b.square == s && !b.checking && s.missing() == 0 {
			b.checking = true
			g.emit(Check{b.id, b.head})
		}
	}
}

func (g *Gossip) add(id chain.BlockID, head *chain.Head, dataRows int) *block {
	s := g.square(id.Data)
	if s == nil {
		rows := int(id.Data.Rows)
		s = &square{
			id: id.Data, dataRows: dataRows, held: chain.NewBits(rows), rank: g.rand.Perm(rows),
			received: chain.NewBits(rows), laidOut: chain.NewBits(rows), crossed: map[PeerID]int{},
		}
		g.emit(OpenSquare{head})
	}
	b := &block{id: id, head: head, square: s}
	g.blocks = append(g.blocks, b)
	return b
}

// evict bounds memory however many rounds a height takes.
func (g *Gossip) evict(wanted []chain.BlockID) {
	spare := slices.DeleteFunc(slices.Clone(g.blocks), func(b *block) bool { return slices.Contains(wanted, b.id) })
	for _, b := range spare[:max(len(spare)-spareBlocks, 0)] {
		g.drop(b)
		g.machine.Forget(b.id)
		// Peers that think we have it would never offer it again.
		withdrawal := protocols.HasRows{Height: g.height(), BlockID: b.id, Rows: chain.NewBits(int(b.id.Data.Rows))}
		for _, p := range g.peers {
			if p.Height >= g.height() {
				p.untell(b.id)
				g.send(p, withdrawal)
			}
		}
	}
}

func (g *Gossip) drop(b *block) {
	g.blocks = slices.DeleteFunc(g.blocks, func(other *block) bool { return other == b })
	g.emit(DropBlock{b.id})
	if isLast := g.last != nil && g.last.height == g.height() && g.last.id.Data == b.id.Data; isLast || g.square(b.id.Data) != nil {
		return
	}
	g.emit(DropSquare{g.height(), b.id.Data})
	for _, p := range g.peers {
		p.flow.cancel(func(r request) bool { return r.id.Data == b.id.Data })
	}
}

func (g *Gossip) block(id chain.BlockID) *block {
	return find(g.blocks, func(b *block) bool { return b.id == id })
}

func (g *Gossip) square(id chain.DataID) *square {
	if b := find(g.blocks, func(b *block) bool { return b.id.Data == id }); b != nil {
		return b.square
	}
	return nil
}

package replica

import (
	"slices"
	"sync/atomic"

	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/protocols"
)

// Peers send a height's first messages without waiting to hear that we have reached
// it. Those cannot be verified before the block below is executed, so they wait, and
// the loop verifies them. These bounds are therefore on its time as well as on memory.
const (
	// A peer's share has room for a head, a hint, some rows and both votes of everyone.
	earlyBytesPerPeer = 2 << 20
	earlySpareCount   = 64
	// earlyShares is how many peers can fill theirs. Few need to, since one brings the block.
	earlyShares = 4
)

// early holds the messages for the next height, in the order in which they came.
type early struct {
	// settled is the last height whose early messages have been applied. Readers hand on
	// those of the next one unverified, so that none overtakes one that waits.
	settled atomic.Int64

	waiting []earlyMessage
	total   load
	byPeer  map[gossip.PeerID]load
}

type earlyMessage struct {
	from    gossip.PeerID
	height  int64
	message protocols.Message
}

type load struct{ count, bytes int }

func (l load) plus(bytes int) load { return load{l.count + 1, l.bytes + bytes} }

func (l load) exceeds(shares, validators int) bool {
	return l.count > shares*(2*validators+earlySpareCount) || l.bytes > shares*earlyBytesPerPeer
}

// describeEarly gives the height and the bulk of a message that may come early, or zeros.
func describeEarly(message protocols.Message) (height int64, bytes int) {
	switch m := message.(type) {
	case protocols.Proposal:
		if m.Head != nil {
			bytes = gossip.HeadBytes(m.Head)
		}
		return m.Proposal.Height, bytes
	case protocols.BlockRow:
		return m.Height, len(m.Row.Data)
	case protocols.Hint:
		return m.Height, len(m.IDs) + len(m.Shapes)
	case protocols.Vote:
		return m.Vote.Height, len(m.Vote.Extension)
	case protocols.HasVote:
		return m.Height, 0
	case protocols.HasRows:
		return m.Height, 0
	case protocols.NewValidBlock:
		return m.Height, 0
	case protocols.ProposalPOL:
		return m.Height, 0
	case protocols.RollCall:
		return m.Height, 0
	}
	return 0, 0
}

// keepEarly keeps all of a peer's messages or none, since one may promise another.
func (r *Replica) keepEarly(from gossip.PeerID, message protocols.Message) {
	e, m := &r.early, r.core.Machine()
	isAhead := func(w earlyMessage) bool { return w.height > m.Height() }
	height, bytes := describeEarly(message)
	next := earlyMessage{from, height, message}
	if !isAhead(next) {
		// Its height has just come. It needs no room, as its reader waits for the flush that applies it.
		at := slices.IndexFunc(e.waiting, isAhead)
		if at < 0 {
			at = len(e.waiting)
		}
		e.waiting = slices.Insert(e.waiting, at, next)
		return
	}
	own, total, validators := e.byPeer[from].plus(bytes), e.total.plus(bytes), m.State().Validators.Len()
	if r.core.Gossip().HasDroppedEarly(from) || own.exceeds(1, validators) || total.exceeds(earlyShares, validators) {
		r.core.Gossip().DroppedEarly(from)
		e.forget(from)
		return
	}
	e.byPeer[from], e.total, e.waiting = own, total, append(e.waiting, next)
}

// applyEarly applies the messages whose height has come, as far as one that needs a
// flush before the next. It reports whether it applied any.
func (r *Replica) applyEarly() (applied bool) {
	e, ours := &r.early, r.core.Machine().Height()
	for len(e.waiting) > 0 {
		next := e.waiting[0]
		if next.height > ours {
			return applied
		}
		e.waiting[0], e.waiting, applied = earlyMessage{}, e.waiting[1:], true
		in, err := r.verify(next.message)
		if err == nil {
			err = r.Apply(next.from, in)
		}
		if err != nil {
			r.cfg.Runtime.Expel(next.from, err)
			e.forget(next.from)
		}
		if in.NeedsFlush {
			break
		}
	}
	if !applied {
		clear(e.byPeer)
		e.total = load{}
		e.settled.Store(ours)
	}
	return applied
}

func (e *early) forget(peer gossip.PeerID) {
	own := e.byPeer[peer]
	e.total = load{e.total.count - own.count, e.total.bytes - own.bytes}
	delete(e.byPeer, peer)
	e.waiting = slices.DeleteFunc(e.waiting, func(m earlyMessage) bool { return m.from == peer })
}

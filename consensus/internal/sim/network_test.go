package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/protocols"
)

const (
	redial  = 200 * time.Millisecond
	banTime = 3 * time.Second
)

type channel int

const (
	stateChannel channel = iota
	dataChannel
	voteChannel
	bitsChannel
	channels
)

func channelOf(m protocols.Message) channel {
	switch m.(type) {
	case protocols.Proposal, protocols.ProposalPOL, protocols.Head, protocols.BlockRow, protocols.Hint, protocols.Txs:
		return dataChannel
	case protocols.Vote:
		return voteChannel
	case protocols.VoteSetBits, protocols.RelayLater:
		return bitsChannel
	}
	return stateChannel
}

// link is a path between two nodes, on which sessions come and go.
type link struct {
	a, b      *node
	latency   time.Duration
	cuts      int // faults that hold it down
	downUntil time.Duration
	ends      [2]*pipe // nil without a session
}

// pipe is one direction of a session. Each channel is in order, and the channels
// are in no order among themselves.
type pipe struct {
	link     *link
	from, to *node
	id       gossip.PeerID // what from calls to
	back     *pipe
	closed   bool
	arrival  [channels]time.Duration // of the last message
	data     []func() protocols.Message
}

func (w *world) addLink(a, b *node, latency time.Duration) {
	if a == b || slices.ContainsFunc(a.links, func(l *link) bool { return l.a == b || l.b == b }) {
		return
	}
	l := &link{a: a, b: b, latency: latency}
	w.links, a.links, b.links = append(w.links, l), append(a.links, l), append(b.links, l)
	w.dialLater(l, 0)
}

func (w *world) dialLater(l *link, wait time.Duration) {
	w.after(wait+w.between(0, redial), func() {
		if l.ends[0] != nil || l.cuts > 0 || w.now < l.downUntil || !l.a.isUp() || !l.b.isUp() {
			return
		}
		l.ends = [2]*pipe{{link: l, from: l.a, to: l.b}, {link: l, from: l.b, to: l.a}}
		for i, p := range l.ends {
			p.back = l.ends[1-i]
			p.from.connect(p)
		}
	})
}

// end returns the pipe from one of a link's nodes, or nil without a session.
func (l *link) end(from *node) *pipe {
	if from == l.a {
		return l.ends[0]
	}
	return l.ends[1]
}

// hangUp ends a link's session, and loses what was in flight.
func (w *world) hangUp(l *link, downFor time.Duration) {
	for _, p := range l.ends {
		if p != nil {
			p.closed = true
			p.from.disconnect(p)
		}
	}
	l.ends, l.downUntil = [2]*pipe{}, max(l.downUntil, w.now+downFor)
	w.dialLater(l, l.downUntil-w.now)
}

// send takes a message through the sender's misbehaviours, if it has any.
func (p *pipe) send(m protocols.Message) {
	if p.from.faulty != nil {
		outlet{p, p.from.faulty.ways}.put(m)
	} else {
		p.from.w.judge.sent(p.from, m)
		p.put(m)
	}
}

// put sends a message as it is. Only the data channel is large enough to queue
// for bandwidth.
func (p *pipe) put(m protocols.Message) {
	if channelOf(m) == dataChannel {
		p.putData(func() protocols.Message { return m })
	} else {
		p.travel(m, 0)
	}
}

func (p *pipe) putData(load func() protocols.Message) {
	if p.data = append(p.data, load); len(p.data) == 1 {
		p.from.uplink = append(p.from.uplink, p)
	}
	if !p.from.sending {
		p.from.transmit()
	}
}

// transmit shares a node's uplink among its pipes, a message at a time.
func (n *node) transmit() {
	for n.sending = false; !n.sending && len(n.uplink) > 0; {
		p := n.uplink[0]
		load := p.data[0]
		n.uplink, p.data = n.uplink[1:], p.data[1:]
		if p.closed {
			continue
		}
		if len(p.data) > 0 {
			n.uplink = append(n.uplink, p)
		}
		m := load()
		if m == nil {
			continue
		}
		size := wireSize(m)
		n.sending = true
		n.w.after(n.timeFor(size), func() {
			p.to.downlinkFree = max(p.to.downlinkFree+p.to.timeFor(size), n.w.now)
			p.travel(m, p.to.downlinkFree-n.w.now)
			n.transmit()
		})
	}
}

func (n *node) timeFor(bytes int) time.Duration {
	return time.Duration(bytes) * time.Second / time.Duration(n.bandwidth)
}

func wireSize(m protocols.Message) int {
	if row, ok := m.(protocols.BlockRow); ok {
		return len(row.Row.Data) + 50
	}
	frame, _ := protocols.Encode(m)
	return len(frame)
}

func (p *pipe) travel(m protocols.Message, queued time.Duration) {
	w, c := p.from.w, channelOf(m)
	if w.withholds != nil && w.withholds(p.from, p.to, m) {
		return
	}
	p.arrival[c] = max(p.arrival[c], w.now+queued+p.link.latency+w.between(0, p.link.latency/8), p.to.heldUntil[c])
	w.after(p.arrival[c]-w.now, func() { p.deliver(m) })
}

func (p *pipe) deliver(m protocols.Message) {
	w := p.from.w
	if p.closed {
		return
	}
	if w.delays != nil {
		if delay := w.delays(p.to, m); delay > 0 {
			w.after(delay, func() { p.deliver(m) })
			return
		}
	}
	w.record(p.from.index, p.to.index, int(channelOf(m)))
	if w.trace != nil {
		w.tracef("%v -> %v %s", p.from, p.to, describe(m))
	}
	p.to.receive(p.back, m)
}

func describe(m protocols.Message) string {
	switch m := m.(type) {
	case protocols.Vote:
		return fmt.Sprintf("%v of %d %x", ballotOf(m.Vote), m.Vote.ValidatorIndex, m.Vote.Extension)
	case protocols.Proposal:
		return fmt.Sprintf("proposal %d/%d of %.6v, proof %d", m.Proposal.Height, m.Proposal.Round, m.Proposal.BlockID.Hash, m.Proposal.POLRound)
	case protocols.BlockRow:
		return fmt.Sprintf("row %d of %.6v", m.Row.Index, m.Data.Root)
	}
	return fmt.Sprintf("%T%+v", m, m)
}

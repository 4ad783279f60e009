package consensus

import (
	"context"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/replica"
	"github.com/rowcast/rowcast/protocols"
)

// inbound is the engine as the mesh sees it. The inbox is first in, first out,
// so a peer's state exists before its first message and outlives its last.
type inbound struct{ *Engine }

func (e inbound) Connect(p *protocols.Peer) {
	e.post(func() {
		e.lastPeer++
		e.peers[e.lastPeer], e.sessions[p] = p, e.lastPeer
		e.replica.Core().Gossip().AddPeer(e.lastPeer)
	})
}

func (e inbound) Disconnect(p *protocols.Peer) {
	e.post(func() {
		e.replica.Core().Gossip().RemovePeer(e.sessions[p])
		delete(e.peers, e.sessions[p])
		delete(e.sessions, p)
	})
}

func (e inbound) Receive(ctx context.Context, p *protocols.Peer, m protocols.Message) error {
	in, err := e.replica.Verify(m)
	if err != nil || in.IsEmpty() {
		return err
	}
	if in.Extended != nil && !e.acceptsExtension(ctx, in.Extended) {
		return nil
	}
	apply := func() {
		if err := e.replica.Apply(e.sessions[p], in); err != nil {
			p.End(err)
		}
	}
	if in.OpensSquare {
		e.postAndWait(apply)
	} else {
		e.post(apply)
	}
	return nil
}

// maxInquiries bounds the extensions that wait for the application. A session
// has one at most, but that one outlives it.
const maxInquiries = 64

// acceptsExtension waits for the application, except during a pause: that means
// the height is decided, and waiting it out would stall the peer's stream.
func (e inbound) acceptsExtension(ctx context.Context, vote *chain.Vote) bool {
	if e.pauses.Load() > 0 {
		return false
	}
	select {
	case e.inquiries <- struct{}{}:
	case <-ctx.Done():
		return false
	}
	answer := make(chan bool, 1)
	e.lanes[replica.OrderedLane].push(func(ctx context.Context) (func(), error) {
		defer func() { <-e.inquiries }()
		accepted, err := e.replica.AcceptsExtension(ctx, vote)
		answer <- accepted
		return nil, err
	})
	select {
	case accepted := <-answer:
		return accepted
	case <-ctx.Done():
		return false
	}
}

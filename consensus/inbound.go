package consensus

import (
	"context"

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
		delete(e.rowsFrom, e.sessions[p])
		delete(e.sessions, p)
	})
}

func (e inbound) Receive(_ context.Context, p *protocols.Peer, m protocols.Message) error {
	in, err := e.replica.Verify(m)
	if err != nil || in.IsEmpty() {
		return err
	}
	_, isRow := m.(protocols.BlockRow)
	apply := func() {
		if isRow {
			e.rowsFrom[e.sessions[p]]++
		}
		if err := e.replica.Apply(e.sessions[p], in); err != nil {
			p.End(err)
		}
	}
	if in.NeedsFlush {
		e.postAndWait(apply)
	} else {
		e.post(apply)
	}
	return nil
}

package protocols

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	libp2phost "github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/rowcast/rowcast/chain"
)

// Network is what the protocols need of a host.
type Network interface {
	Libp2p() libp2phost.Host
	ProtocolID(name string) protocol.ID
	Handle(name string, handler func(network.Stream))
	Disconnect(p peer.ID, reason error)
	Ban(p peer.ID, reason error)
}

// Handler hears of sessions and their messages. For one peer ID, Connect and
// Disconnect strictly alternate, and Receive is called only between them.
type Handler interface {
	Connect(p *Peer)
	// Receive runs on the channel's reader, so its work slows only that
	// channel of that peer. An error ends the session, as Peer.End does.
	Receive(ctx context.Context, p *Peer, m Message) error
	Disconnect(p *Peer)
}

// Mesh keeps one session with every connected peer that speaks the consensus
// protocols on our genesis.
type Mesh struct {
	net     Network
	genesis chain.Hash
	handler Handler
	keeper  *sessionKeeper

	mu      sync.Mutex
	partial map[sessionName]*partialSession // each has a stream's handler waiting on it
}

type sessionName struct {
	peer   peer.ID
	number uint64
}

// partialSession gathers the streams of a session that a peer is opening.
type partialSession struct {
	streams [channelCount]*stream
	whole   chan struct{}
}

// NewMesh registers the channels' handlers. Call it before the host dials, so
// that peers learn of the protocols when they identify us.
func NewMesh(net Network, genesis chain.Hash, handler Handler, logger *slog.Logger) *Mesh {
	m := &Mesh{net: net, genesis: genesis, handler: handler, partial: map[sessionName]*partialSession{}}
	m.keeper = newSessionKeeper(net, stateChannel.String(), logger, m.open)
	for c := range channelCount {
		net.Handle(c.String(), func(s network.Stream) { m.handleStream(c, s) })
	}
	return m
}

// Run keeps the sessions until ctx ends, and returns once all are closed.
func (m *Mesh) Run(ctx context.Context) error { return m.keeper.run(ctx) }

func (m *Mesh) open(id peer.ID) session {
	return func(ctx context.Context, greeted func()) error {
		streams, err := m.dial(ctx, id)
		if err != nil {
			return err
		}
		return m.serve(id, streams)(ctx, greeted)
	}
}

func (m *Mesh) serve(id peer.ID, streams [channelCount]*stream) session {
	return func(ctx context.Context, greeted func()) error {
		greeted()
		return newPeer(ctx, id, streams).run(m.handler)
	}
}

// handleStream leaves it to the first of a session's streams to wait for the others.
func (m *Mesh) handleStream(c channel, raw network.Stream) {
	id, s := raw.Conn().RemotePeer(), &stream{raw, newFrameReader(raw)}
	number, err := m.accept(s)
	if err != nil {
		_ = s.Reset()
		m.keeper.settle(id, err)
		return
	}
	name := sessionName{id, number}
	switch p, isFirst := m.gather(name, c, s); {
	case p == nil:
		_ = s.Reset()
	case isFirst:
		if streams := m.await(name, p); slices.Contains(streams[:], nil) || !m.keeper.admit(id, m.serve(id, streams)) {
			resetAll(streams)
		}
	}
}

// gather returns nil if the session has that channel already.
func (m *Mesh) gather(name sessionName, c channel, s *stream) (p *partialSession, isFirst bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if p = m.partial[name]; p == nil {
		p, isFirst = &partialSession{whole: make(chan struct{})}, true
		m.partial[name] = p
	}
	if p.streams[c] != nil {
		return nil, false
	}
	if p.streams[c] = s; !slices.Contains(p.streams[:], nil) {
		close(p.whole)
	}
	return p, isFirst
}

func (m *Mesh) await(name sessionName, p *partialSession) [channelCount]*stream {
	select {
	case <-p.whole:
	case <-time.After(helloTimeout):
	case <-m.keeper.stopped:
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.partial, name)
	return p.streams
}

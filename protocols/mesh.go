package protocols

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	libp2phost "github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/rowcast/rowcast/chain"
)

// reopenInterval paces new sessions to peers that are still connected.
const reopenInterval = 500 * time.Millisecond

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
	logger  *slog.Logger

	accepted chan acceptedStream
	ended    chan *link
	stopped  chan struct{}

	// Owned by Run. Both hold at most one entry for a connected peer.
	links   map[peer.ID]*link
	partial map[peer.ID]*partialSession
	wg      sync.WaitGroup
}

// link is the goroutine that sets up and runs one session.
type link struct {
	id     peer.ID
	cancel context.CancelFunc
	done   chan struct{}
}

type acceptedStream struct {
	*stream
	channel channel
	session uint64
}

// partialSession gathers the streams of a session that a peer is opening.
type partialSession struct {
	session uint64
	streams [channelCount]*stream
	expires time.Time
}

// NewMesh registers the channels' handlers. Call it before the host dials, so
// that peers learn of the protocols when they identify us.
func NewMesh(net Network, genesis chain.Hash, handler Handler, logger *slog.Logger) *Mesh {
	m := &Mesh{
		net: net, genesis: genesis, handler: handler, logger: logger,
		accepted: make(chan acceptedStream),
		ended:    make(chan *link),
		stopped:  make(chan struct{}),
		links:    map[peer.ID]*link{},
		partial:  map[peer.ID]*partialSession{},
	}
	for c := range channelCount {
		net.Handle(c.String(), func(s network.Stream) { m.handleStream(c, s) })
	}
	return m
}

// Run keeps the sessions until ctx ends, and returns once all are closed.
func (m *Mesh) Run(ctx context.Context) error {
	defer m.stop()
	identified, err := m.net.Libp2p().EventBus().Subscribe(new(event.EvtPeerIdentificationCompleted))
	if err != nil {
		return err
	}
	defer identified.Close()
	ticker := time.NewTicker(reopenInterval)
	defer ticker.Stop()

	m.openMissing(ctx)
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-identified.Out():
			m.openMissing(ctx)
		case now := <-ticker.C:
			m.dropPartial(func(p *partialSession) bool { return now.After(p.expires) })
			m.openMissing(ctx)
		case s := <-m.accepted:
			m.gather(ctx, s)
		case l := <-m.ended:
			if m.links[l.id] == l {
				delete(m.links, l.id)
			}
		}
	}
}

func (m *Mesh) stop() {
	close(m.stopped)
	m.dropPartial(func(*partialSession) bool { return true })
	m.wg.Wait()
}

func (m *Mesh) handleStream(c channel, raw network.Stream) {
	s := &stream{raw, newFrameReader(raw)}
	session, err := m.accept(s)
	if err == nil {
		select {
		case m.accepted <- acceptedStream{s, c, session}:
			return
		case <-m.stopped:
		}
	}
	_ = s.Reset()
	m.settle(raw.Conn().RemotePeer(), err)
}

func (m *Mesh) openMissing(ctx context.Context) {
	host := m.net.Libp2p()
	for _, id := range host.Network().Peers() {
		if m.links[id] != nil || !opens(host.ID(), id) {
			continue
		}
		if spoken, _ := host.Peerstore().FirstSupportedProtocol(id, m.net.ProtocolID(stateChannel.String())); spoken != "" {
			m.start(ctx, id, func(ctx context.Context) ([channelCount]*stream, error) { return m.dial(ctx, id) })
		}
	}
}

func (m *Mesh) gather(ctx context.Context, s acceptedStream) {
	id := s.Conn().RemotePeer()
	p := m.partial[id]
	if p == nil || p.session != s.session || p.streams[s.channel] != nil {
		if p != nil {
			m.abandon(p)
		}
		p = &partialSession{session: s.session, expires: time.Now().Add(helloTimeout)}
		m.partial[id] = p
	}
	p.streams[s.channel] = s.stream
	if !slices.Contains(p.streams[:], nil) {
		delete(m.partial, id)
		m.start(ctx, id, func(context.Context) ([channelCount]*stream, error) { return p.streams, nil })
	}
}

func (m *Mesh) dropPartial(drop func(*partialSession) bool) {
	for id, p := range m.partial {
		if drop(p) {
			m.abandon(p)
			delete(m.partial, id)
		}
	}
}

// abandon does not wait: a reset blocks while its connection is full.
func (m *Mesh) abandon(p *partialSession) { m.wg.Go(func() { resetAll(p.streams) }) }

// start runs a session in place of the peer's current one, if it has one.
func (m *Mesh) start(ctx context.Context, id peer.ID, open func(context.Context) ([channelCount]*stream, error)) {
	ctx, cancel := context.WithCancel(ctx)
	previous, l := m.links[id], &link{id: id, cancel: cancel, done: make(chan struct{})}
	m.links[id] = l
	m.wg.Go(func() {
		defer cancel()
		if previous != nil {
			previous.cancel()
			<-previous.done
		}
		streams, err := open(ctx)
		if err == nil {
			err = newPeer(ctx, id, streams).run(m.handler)
		}
		m.settle(id, err)
		close(l.done)
		select {
		case m.ended <- l:
		case <-m.stopped:
		}
	})
}

// settle makes a peer pay for the way that its session or stream ended.
func (m *Mesh) settle(id peer.ID, err error) {
	switch {
	case errors.Is(err, ErrInvalid):
		m.net.Ban(id, err)
	case errors.Is(err, errUnresponsive), errors.Is(err, errPanic):
		m.net.Disconnect(id, err)
	case err != nil:
		m.logger.Debug("session ended", "peer", id, "reason", err)
	}
}

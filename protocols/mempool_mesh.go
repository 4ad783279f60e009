package protocols

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/chain"
)

const mempoolProtocol = "mempool"

// MempoolOptions are the parts of a MempoolMesh. All are required.
type MempoolOptions struct {
	Network    Network
	Genesis    chain.Hash
	Salt       [16]byte // the key of the short IDs that this node wants to receive
	MaxTxBytes int      // the longest body that it asks for
	Open       func(*MempoolStream) MempoolSession
	Logger     *slog.Logger
}

// MempoolSession drives the two directions of a stream. The first to return
// ends both, and bans the peer if its error wraps ErrInvalid. Close follows.
type MempoolSession interface {
	Read() error
	Write(ctx context.Context) error
	Close()
}

// MempoolMesh keeps one mempool stream with every connected peer that speaks
// the protocol. Its sessions are apart from consensus's, and never end those
// for being slow.
type MempoolMesh struct {
	opts     MempoolOptions
	accepted chan network.Stream
	stopped  chan struct{}

	links map[peer.ID]*link // owned by Run
	wg    sync.WaitGroup
}

// NewMempoolMesh registers the stream's handler. Call it before the host dials.
func NewMempoolMesh(opts MempoolOptions) *MempoolMesh {
	m := &MempoolMesh{opts: opts, accepted: make(chan network.Stream), stopped: make(chan struct{}), links: map[peer.ID]*link{}}
	opts.Network.Handle(mempoolProtocol, func(s network.Stream) {
		select {
		case m.accepted <- s:
		case <-m.stopped:
			_ = s.Reset()
		}
	})
	return m
}

// Run keeps the sessions until ctx ends, and returns once all are closed.
func (m *MempoolMesh) Run(ctx context.Context) error {
	defer m.wg.Wait()
	defer close(m.stopped)
	identified, err := m.opts.Network.Libp2p().EventBus().Subscribe(new(event.EvtPeerIdentificationCompleted))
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
		case <-ticker.C:
			m.openMissing(ctx)
		case s := <-m.accepted:
			m.start(ctx, s.Conn().RemotePeer(), s)
		}
	}
}

func (m *MempoolMesh) openMissing(ctx context.Context) {
	for id, l := range m.links {
		select {
		case <-l.done:
			delete(m.links, id)
		default:
		}
	}
	host := m.opts.Network.Libp2p()
	for _, id := range host.Network().Peers() {
		if m.links[id] != nil || !opens(host.ID(), id) {
			continue
		}
		if spoken, _ := host.Peerstore().FirstSupportedProtocol(id, m.opts.Network.ProtocolID(mempoolProtocol)); spoken != "" {
			m.start(ctx, id, nil)
		}
	}
}

// start runs a session in place of the peer's current one, on a new stream if
// accepted is nil.
func (m *MempoolMesh) start(ctx context.Context, id peer.ID, accepted network.Stream) {
	ctx, cancel := context.WithCancel(ctx)
	previous, l := m.links[id], &link{id: id, cancel: cancel, done: make(chan struct{})}
	m.links[id] = l
	m.wg.Go(func() {
		defer close(l.done)
		defer cancel()
		if previous != nil {
			previous.cancel()
			<-previous.done
		}
		switch err := m.run(ctx, id, accepted); {
		case errors.Is(err, ErrInvalid):
			m.opts.Network.Ban(id, err)
		case errors.Is(err, errPanic):
			m.opts.Network.Disconnect(id, err)
		default:
			m.opts.Logger.Debug("mempool session ended", "peer", id, "reason", err)
		}
	})
}

// run returns why the session ended.
func (m *MempoolMesh) run(ctx context.Context, id peer.ID, raw network.Stream) (err error) {
	net := m.opts.Network
	if raw == nil {
		dialing, cancel := context.WithTimeout(network.WithNoDial(ctx, "the host chooses peers"), helloTimeout)
		defer cancel()
		if raw, err = net.Libp2p().NewStream(dialing, id, net.ProtocolID(mempoolProtocol)); err != nil {
			return err
		}
	} else if !opens(id, net.Libp2p().ID()) {
		_ = raw.Reset()
		return Invalid(errors.New("the peer with the lower ID opens the mempool stream"))
	}
	ctx, end := context.WithCancelCause(ctx)
	var wg sync.WaitGroup
	wg.Go(func() {
		<-ctx.Done()
		_ = raw.Reset()
	})
	stream, err := greetMempool(raw, m.opts)
	if err != nil {
		end(err)
	} else {
		session := m.opts.Open(stream)
		defer session.Close()
		wg.Go(func() { end(survive(session.Read)) })
		end(survive(func() error { return session.Write(ctx) }))
	}
	wg.Wait()
	return context.Cause(ctx)
}

// survive turns a panic into an error.
func survive(loop func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("%w: %v\n%s", errPanic, r, debug.Stack())
		}
	}()
	return loop()
}

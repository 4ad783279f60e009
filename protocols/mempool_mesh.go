package protocols

import (
	"context"
	"errors"
	"log/slog"
	"sync"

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
	opts   MempoolOptions
	keeper *sessionKeeper
}

// NewMempoolMesh registers the stream's handler. Call it before the host dials.
func NewMempoolMesh(opts MempoolOptions) *MempoolMesh {
	m := &MempoolMesh{opts: opts}
	m.keeper = newSessionKeeper(opts.Network, mempoolProtocol, opts.Logger, m.open)
	opts.Network.Handle(mempoolProtocol, m.handleStream)
	return m
}

// Run keeps the sessions until ctx ends, and returns once all are closed.
func (m *MempoolMesh) Run(ctx context.Context) error { return m.keeper.run(ctx) }

func (m *MempoolMesh) open(id peer.ID) session {
	return func(ctx context.Context, greeted func()) error {
		dialing, cancel := context.WithTimeout(network.WithNoDial(ctx, "the host chooses peers"), helloTimeout)
		defer cancel()
		raw, err := m.opts.Network.Libp2p().NewStream(dialing, id, m.opts.Network.ProtocolID(mempoolProtocol))
		if err != nil {
			return err
		}
		return m.serve(raw)(ctx, greeted)
	}
}

func (m *MempoolMesh) handleStream(raw network.Stream) {
	if id := raw.Conn().RemotePeer(); !opens(id, m.opts.Network.Libp2p().ID()) {
		_ = raw.Reset()
		m.keeper.settle(id, Invalid(errors.New("the peer with the lower ID opens the mempool stream")))
	} else if !m.keeper.admit(id, m.serve(raw)) {
		_ = raw.Reset()
	}
}

func (m *MempoolMesh) serve(raw network.Stream) session {
	return func(ctx context.Context, greeted func()) error {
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
			greeted()
			session := m.opts.Open(stream)
			defer session.Close()
			wg.Go(func() { end(survive(session.Read)) })
			end(survive(func() error { return session.Write(ctx) }))
		}
		wg.Wait()
		return context.Cause(ctx)
	}
}

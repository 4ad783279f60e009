package host

import (
	"context"
	"errors"
	"net"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-yamux/v5"
)

// muxer is yamux with connections that have a pulse, whose streams take turns, and
// that close once those run out. It is the only one that a host registers.
type muxer struct{ network.Multiplexer }

func (m muxer) NewConn(raw net.Conn, isServer bool, scope network.PeerScope) (network.MuxedConn, error) {
	wire := &countedWire{Conn: raw}
	conn, err := m.Multiplexer.NewConn(wire, isServer, scope)
	if err != nil {
		return nil, err
	}
	var session *yamux.Session
	if !conn.As(&session) {
		return nil, errors.Join(errors.New("the muxer is not yamux"), conn.Close())
	}
	return muxedConn{conn, wire, session.CloseChan()}, nil
}

type muxedConn struct {
	network.MuxedConn
	wire   *countedWire
	closed <-chan struct{}
}

// As lets pulseOf reach the wire.
func (c muxedConn) As(target any) bool {
	if wire, ok := target.(**countedWire); ok {
		*wire = c.wire
		return true
	}
	return c.MuxedConn.As(target)
}

// OpenStream closes a connection that has opened its 2^31 streams, so that it is
// dialled again. Yamux would keep it, and refuse every further stream. QUIC's 2^60
// cannot run out.
func (c muxedConn) OpenStream(ctx context.Context) (network.MuxedStream, error) {
	stream, err := c.MuxedConn.OpenStream(ctx)
	if errors.Is(err, yamux.ErrStreamsExhausted) {
		err = errors.Join(err, c.Close())
	}
	return c.fair(stream, err)
}

func (c muxedConn) AcceptStream() (network.MuxedStream, error) {
	return c.fair(c.MuxedConn.AcceptStream())
}

func (c muxedConn) fair(stream network.MuxedStream, err error) (network.MuxedStream, error) {
	if err != nil {
		return nil, err
	}
	return &fairStream{
		MuxedStream: stream, backlog: &c.wire.backlog, closed: c.closed,
		forget: c.wire.windows.follow(stream), changed: make(chan struct{}, 1),
	}, nil
}

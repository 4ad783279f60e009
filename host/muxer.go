package host

import (
	"context"
	"errors"
	"net"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-yamux/v5"
)

// muxer is yamux with connections that have a pulse, and that close once their
// streams run out. It is the only one that a host registers.
type muxer struct{ network.Multiplexer }

func (m muxer) NewConn(raw net.Conn, isServer bool, scope network.PeerScope) (network.MuxedConn, error) {
	wire := &countedWire{Conn: raw}
	conn, err := m.Multiplexer.NewConn(wire, isServer, scope)
	if err != nil {
		return nil, err
	}
	return muxedConn{conn, wire}, nil
}

type muxedConn struct {
	network.MuxedConn
	wire *countedWire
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
	return stream, err
}

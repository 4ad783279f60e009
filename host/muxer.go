package host

import (
	"context"
	"errors"
	"net"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-yamux/v5"
)

// finiteMuxer closes a connection that has opened its 2^31 streams, so that it is
// dialled again. Yamux would keep it, and refuse every further stream. QUIC's 2^60
// cannot run out.
type finiteMuxer struct{ network.Multiplexer }

func (m finiteMuxer) NewConn(raw net.Conn, isServer bool, scope network.PeerScope) (network.MuxedConn, error) {
	conn, err := m.Multiplexer.NewConn(raw, isServer, scope)
	if err != nil {
		return nil, err
	}
	return finiteConn{conn}, nil
}

type finiteConn struct{ network.MuxedConn }

func (c finiteConn) OpenStream(ctx context.Context) (network.MuxedStream, error) {
	stream, err := c.MuxedConn.OpenStream(ctx)
	if errors.Is(err, yamux.ErrStreamsExhausted) {
		err = errors.Join(err, c.Close())
	}
	return stream, err
}

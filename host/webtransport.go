package host

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	webtransport "github.com/libp2p/go-libp2p/p2p/transport/webtransport"
	"github.com/multiformats/go-multiaddr"
)

// In webtransport-go, a read or write that hears of the session's end waits for
// the session to close its stream, which a reset meanwhile prevents for good. A peer
// can also just withhold that close. The types here make a reset end the wait.

// stockWebTransport is all that libp2p looks for in that transport.
type stockWebTransport interface {
	transport.Transport
	transport.Resolver
	io.Closer
	AddCertHashes(multiaddr.Multiaddr) (multiaddr.Multiaddr, bool)
}

type webTransport struct{ stockWebTransport }

func newWebTransport(key crypto.PrivKey, conns *quicreuse.ConnManager, gater connmgr.ConnectionGater, resources network.ResourceManager) (*webTransport, error) {
	built, err := webtransport.New(key, nil, conns, gater, resources)
	if err != nil {
		return nil, err
	}
	stock, ok := built.(stockWebTransport)
	if !ok {
		return nil, fmt.Errorf("cannot use a WebTransport of type %T", built)
	}
	return &webTransport{stock}, nil
}

func (t *webTransport) Dial(ctx context.Context, addr multiaddr.Multiaddr, p peer.ID) (transport.CapableConn, error) {
	return wrapWebConn(t.stockWebTransport.Dial(ctx, addr, p))
}

func (t *webTransport) Listen(addr multiaddr.Multiaddr) (transport.Listener, error) {
	l, err := t.stockWebTransport.Listen(addr)
	if err != nil {
		return nil, err
	}
	return webListener{l}, nil
}

type webListener struct{ transport.Listener }

func (l webListener) Accept() (transport.CapableConn, error) { return wrapWebConn(l.Listener.Accept()) }

type webConn struct{ transport.CapableConn }

func wrapWebConn(c transport.CapableConn, err error) (transport.CapableConn, error) {
	if err != nil {
		return nil, err
	}
	return webConn{c}, nil
}

func (c webConn) OpenStream(ctx context.Context) (network.MuxedStream, error) {
	return wrapWebStream(c.CapableConn.OpenStream(ctx))
}

func (c webConn) AcceptStream() (network.MuxedStream, error) {
	return wrapWebStream(c.CapableConn.AcceptStream())
}

type webStream struct{ network.MuxedStream }

func wrapWebStream(s network.MuxedStream, err error) (network.MuxedStream, error) {
	if err != nil {
		return nil, err
	}
	return webStream{s}, nil
}

func (s webStream) Reset() error {
	defer s.endWaits()
	return s.MuxedStream.Reset()
}

func (s webStream) ResetWithError(code network.StreamErrorCode) error {
	defer s.endWaits()
	return s.MuxedStream.ResetWithError(code)
}

func (s webStream) Close() error {
	defer func() { _ = s.SetReadDeadline(time.Now()) }()
	return s.MuxedStream.Close()
}

func (s webStream) endWaits() { _ = s.SetDeadline(time.Now()) }

package host

import (
	"net"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/quic-go/quic-go"
)

// pulse is how much has crossed a connection, below its streams. Unlike an answer
// on a stream, it does not wait behind bulk data or a slow reader.
type pulse struct{ received, sent uint64 }

// pulseOf reports false for a transport that does not tell.
func pulseOf(c network.Conn) (pulse, bool) {
	var overTCP *countedWire
	var overQUIC *quic.Conn
	switch {
	case c.As(&overTCP):
		return pulse{overTCP.received.Load(), overTCP.sent.Load()}, true
	case c.As(&overQUIC):
		stats := overQUIC.ConnectionStats()
		return pulse{stats.PacketsReceived, stats.PacketsSent}, true
	}
	return pulse{}, false
}

// countingMuxer gives each of its connections a pulse.
type countingMuxer struct{ network.Multiplexer }

func (m countingMuxer) NewConn(raw net.Conn, isServer bool, scope network.PeerScope) (network.MuxedConn, error) {
	wire := &countedWire{Conn: raw}
	muxed, err := m.Multiplexer.NewConn(wire, isServer, scope)
	if err != nil {
		return nil, err
	}
	return countedConn{muxed, wire}, nil
}

type countedConn struct {
	network.MuxedConn
	wire *countedWire
}

func (c countedConn) As(target any) bool {
	if wire, ok := target.(**countedWire); ok {
		*wire = c.wire
		return true
	}
	return c.MuxedConn.As(target)
}

type countedWire struct {
	net.Conn
	received, sent atomic.Uint64
}

func (w *countedWire) Read(p []byte) (int, error) {
	n, err := w.Conn.Read(p)
	w.received.Add(uint64(n))
	return n, err
}

func (w *countedWire) Write(p []byte) (int, error) {
	n, err := w.Conn.Write(p)
	w.sent.Add(uint64(n))
	return n, err
}

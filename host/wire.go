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

// countedWire lies below yamux, which writes one frame at a time.
type countedWire struct {
	net.Conn
	received, sent atomic.Uint64
	backlog        backlog
	windows        windows
}

func (w *countedWire) Read(p []byte) (int, error) {
	n, err := w.Conn.Read(p)
	w.received.Add(uint64(n))
	return n, err
}

func (w *countedWire) Write(p []byte) (int, error) {
	n, err := w.Conn.Write(w.windows.mend(p))
	w.sent.Add(uint64(n))
	w.backlog.noteWritten(p)
	return n, err
}

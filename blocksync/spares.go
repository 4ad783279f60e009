package blocksync

import (
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// spares holds one peer's streams between requests. A new stream's window takes
// several round trips to grow to the size of a long link.
type spares chan spare

type spare struct {
	network.Stream
	expiry *time.Timer
}

// put takes over a stream whose answer has been read to its end.
func (s spares) put(stream network.Stream) {
	kept := spare{stream, time.AfterFunc(keepStream, func() { _ = stream.Reset() })}
	select {
	case s <- kept:
	default: // it is left to expire
	}
}

// take returns nil if there is none.
func (s spares) take() network.Stream {
	for {
		select {
		case kept := <-s:
			if kept.expiry.Stop() {
				return kept.Stream
			}
		default:
			return nil
		}
	}
}

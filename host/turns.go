package host

import (
	"encoding/binary"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// turnBytes is how much a stream may have in yamux's queue. With its header it fills a TLS record.
const turnBytes = 16<<10 - yamuxHeaderBytes

// backlog follows the streams' bytes through yamux's one queue, which is first in,
// first out, and would hold 4 MiB of rows ahead of a vote.
type backlog struct {
	queued atomic.Uint64 // bytes ever given to yamux

	mu      sync.Mutex
	written uint64        // of those, the bytes that have left it
	moved   chan struct{} // closed when written grows; nil if nobody waits
}

// noteWritten takes one whole frame, as yamux writes them.
func (b *backlog) noteWritten(frame []byte) {
	if len(frame) < yamuxHeaderBytes || frame[1] != yamuxData {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.written += uint64(binary.BigEndian.Uint32(frame[8:]))
	if b.moved != nil {
		close(b.moved)
		b.moved = nil
	}
}

// pending returns nil if the first so many bytes have been written, and else when to ask again.
func (b *backlog) pending(mark uint64) <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.written >= mark {
		return nil
	}
	if b.moved == nil {
		b.moved = make(chan struct{})
	}
	return b.moved
}

// fairStream takes turns with the other streams of its connection: once it has queued
// turnBytes, it waits for them to leave. So a quiet stream waits for one turn of each busy one.
type fairStream struct {
	network.MuxedStream
	backlog *backlog
	closed  <-chan struct{} // with the connection
	forget  func()          // its window

	deadline atomic.Pointer[time.Time]
	isEnded  atomic.Bool
	changed  chan struct{} // holds a token once either of those has

	used atomic.Int64  // of this turn
	mark atomic.Uint64 // the backlog's queued after the latest write
}

func (s *fairStream) Read(p []byte) (int, error) {
	return s.MuxedStream.Read(p[:min(len(p), maxRead)])
}

func (s *fairStream) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		piece := p[written:min(written+turnBytes, len(p))]
		if int(s.used.Load())+len(piece) > turnBytes {
			if err := s.awaitTurn(); err != nil {
				return written, err
			}
			s.used.Store(0)
		}
		var n int
		n, err = s.MuxedStream.Write(piece)
		written += n
		s.used.Add(int64(n))
		s.mark.Store(s.backlog.queued.Add(uint64(n)))
	}
	return written, err
}

// awaitTurn leaves it to yamux to say why a stream or a connection has ended.
func (s *fairStream) awaitTurn() error {
	for {
		moved := s.backlog.pending(s.mark.Load())
		if moved == nil || s.isEnded.Load() {
			return nil
		}
		var expired <-chan time.Time
		if deadline := s.deadline.Load(); deadline != nil && !deadline.IsZero() {
			expired = time.After(time.Until(*deadline))
		}
		select {
		case <-moved:
		case <-s.changed:
		case <-s.closed:
			return nil
		case <-expired:
			return os.ErrDeadlineExceeded
		}
	}
}

func (s *fairStream) wake() {
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

// end frees a waiting writer, after err has come of closing the stream.
func (s *fairStream) end(err error) error {
	s.isEnded.Store(true)
	s.wake()
	return err
}

func (s *fairStream) CloseWrite() error { return s.end(s.MuxedStream.CloseWrite()) }

func (s *fairStream) Close() error {
	s.forget()
	return s.end(s.MuxedStream.Close())
}

func (s *fairStream) Reset() error { return s.ResetWithError(0) }

func (s *fairStream) ResetWithError(code network.StreamErrorCode) error {
	s.forget()
	return s.end(s.MuxedStream.ResetWithError(code))
}

func (s *fairStream) SetDeadline(t time.Time) error {
	if err := s.SetReadDeadline(t); err != nil {
		return err
	}
	return s.SetWriteDeadline(t)
}

func (s *fairStream) SetWriteDeadline(t time.Time) error {
	s.deadline.Store(&t)
	s.wake()
	return s.MuxedStream.SetWriteDeadline(t)
}

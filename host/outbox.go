package host

import (
	"context"
	"sync"
	"time"

	libp2phost "github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// batchBytes is the size up to which small frames are joined into one write.
const batchBytes = 32 << 10

// outboxHost is the host as GossipSub sees it: the streams it opens are outboxes.
type outboxHost struct {
	libp2phost.Host
	limit int
}

func (h outboxHost) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	s, err := h.Host.NewStream(ctx, p, ids...)
	if err != nil {
		return nil, err
	}
	return &outbox{Stream: s, limit: h.limit}, nil
}

// outbox moves a slow peer's backlog from GossipSub's queue to one that is
// bounded in bytes. GossipSub writes one whole frame at a time, so a write that
// does not fit can be dropped, as GossipSub does when its own queue is full.
type outbox struct {
	network.Stream
	limit  int
	writer sync.WaitGroup

	mu      sync.Mutex
	batches [][]byte
	size    int   // of batches and the one being written; the writer runs while it is above zero
	err     error // ends the stream
}

// Write never blocks.
func (o *outbox) Write(frame []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.err != nil {
		return 0, o.err
	}
	if len(frame) == 0 || o.size+len(frame) > o.limit {
		return len(frame), nil
	}
	if o.size == 0 {
		o.writer.Go(o.flush)
	}
	if n := len(o.batches); n == 0 || len(o.batches[n-1])+len(frame) > batchBytes {
		o.batches = append(o.batches, nil)
	}
	last := &o.batches[len(o.batches)-1]
	*last = append(*last, frame...)
	o.size += len(frame)
	return len(frame), nil
}

func (o *outbox) flush() {
	for more := true; more; {
		o.mu.Lock()
		batch := o.batches[0]
		o.batches[0], o.batches = nil, o.batches[1:]
		o.mu.Unlock()

		_, err := o.Stream.Write(batch)

		o.mu.Lock()
		o.size -= len(batch)
		if err != nil {
			o.batches, o.size, o.err = nil, 0, err
		}
		more = o.size > 0
		o.mu.Unlock()
	}
}

// SetWriteDeadline does nothing. A peer that stalls costs only its backlog,
// while a broken stream is reopened by GossipSub only four times.
func (o *outbox) SetWriteDeadline(time.Time) error { return nil }

// Close drops the backlog: GossipSub closes a stream only when it is done with the peer.
func (o *outbox) Close() error { return o.Reset() }

func (o *outbox) Reset() error {
	o.mu.Lock()
	o.err = network.ErrReset
	o.mu.Unlock()
	err := o.Stream.Reset()
	o.writer.Wait()
	return err
}

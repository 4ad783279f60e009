package protocols

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/protocols/pb"
)

const (
	// writeTimeout drops a peer that has stopped reading.
	writeTimeout = 30 * time.Second
	// writeBatch is how many bytes of small messages share one write.
	writeBatch = 16 << 10
)

// Peer is one session with a remote node: four streams that start and end
// together. Nothing sent in a live session is lost or reordered within its
// channel, so a sender may trust its own record of what it sent.
type Peer struct {
	id      peer.ID
	streams [channelCount]*stream
	queues  [channelCount]sendQueue
	ctx     context.Context // ends with the session
	end     context.CancelCauseFunc
}

// stream is a channel's stream after its hello.
type stream struct {
	network.Stream
	frames *frameReader
}

func newPeer(ctx context.Context, id peer.ID, streams [channelCount]*stream) *Peer {
	p := &Peer{id: id, streams: streams}
	p.ctx, p.end = context.WithCancelCause(ctx)
	for c := range channelCount {
		p.queues[c].wake = make(chan struct{}, 1)
	}
	return p
}

// ID is the remote node's identity.
func (p *Peer) ID() peer.ID { return p.id }

// Send queues a message. It never blocks: a full queue ends the session.
func (p *Peer) Send(m Message) {
	p.enqueue(m.channel(), outgoing{message: m})
}

// SendData queues a head or a row that is loaded only when its turn comes, so
// that waiting costs no memory. If load returns nil, nothing is sent.
func (p *Peer) SendData(load func() Message) {
	p.enqueue(dataChannel, outgoing{load: load})
}

// End ends the session. A reason that wraps ErrInvalid also bans the peer.
func (p *Peer) End(reason error) { p.end(reason) }

func (p *Peer) enqueue(c channel, o outgoing) {
	if !p.queues[c].push(o, c.spec().maxQueue) {
		p.end(fmt.Errorf("%w: its %s queue is full", errUnresponsive, c))
	}
}

// run drives the streams until the session ends, and returns why it did.
func (p *Peer) run(handler Handler) error {
	var wg sync.WaitGroup
	handler.Connect(p)
	defer handler.Disconnect(p)
	for c := range channelCount {
		wg.Go(func() { p.end(survive(func() error { return p.read(c, handler) })) })
		wg.Go(func() { p.end(survive(func() error { return p.write(c) })) })
	}
	<-p.ctx.Done()
	resetAll(p.streams)
	wg.Wait()
	return context.Cause(p.ctx)
}

func (p *Peer) read(c channel, handler Handler) error {
	for {
		m, err := p.next(c)
		if err == nil {
			err = handler.Receive(p.ctx, p, m)
		}
		if err != nil && !errors.Is(err, errUnknownKind) {
			return fmt.Errorf("%s channel: %w", c, err)
		}
	}
}

func (p *Peer) next(c channel) (Message, error) {
	var envelope pb.Envelope
	if err := p.streams[c].frames.read(&envelope, c.spec().maxFrame); err != nil {
		return nil, err
	}
	m, err := open(&envelope)
	if err == nil && m.channel() != c {
		return nil, Invalid(fmt.Errorf("%T belongs on the %s channel", m, m.channel()))
	}
	return m, err
}

func (p *Peer) write(c channel) error {
	var buf []byte
	for {
		select {
		case <-p.ctx.Done():
			return nil
		case <-p.queues[c].wake:
		}
		for more := true; more; {
			var err error
			if buf, more, err = p.queues[c].fill(buf[:0]); err != nil {
				return err
			}
			if err := p.flush(c, buf); err != nil {
				return err
			}
		}
		if cap(buf) > keptBuffer {
			buf = nil
		}
	}
}

func (p *Peer) flush(c channel, frames []byte) error {
	if len(frames) == 0 {
		return nil
	}
	deadline := time.Now().Add(writeTimeout)
	if err := p.streams[c].SetWriteDeadline(deadline); err != nil {
		return err
	}
	_, err := p.streams[c].Write(frames)
	if err != nil && !time.Now().Before(deadline) {
		return fmt.Errorf("%w: a write on its %s channel timed out", errUnresponsive, c)
	}
	return err
}

func resetAll(streams [channelCount]*stream) {
	for _, s := range streams {
		if s != nil {
			_ = s.Reset() // the stream is abandoned either way
		}
	}
}

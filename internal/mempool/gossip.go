package mempool

import (
	"context"
	"log/slog"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/mempool/exchange"
	"github.com/rowcast/rowcast/protocols"
)

// JoinTopic feeds the pool from the GossipSub topic "txs". A message is one raw
// transaction, so any libp2p peer can publish.
func JoinTopic(p *Pool, h *host.Host) error {
	_, err := h.Join("txs", func(ctx context.Context, _ peer.ID, tx []byte) host.Verdict {
		// It goes on as a client's would, which costs each node one copy. Nothing
		// earns a ban, as an honest peer may have other limits or another height.
		_, _ = p.CheckTx(ctx, tx)
		return host.Ignore
	})
	return err
}

// NewGossip returns what exchanges the pool's transactions with peers while it
// runs. Call it before the host dials.
func NewGossip(p *Pool, network protocols.Network, genesis chain.Hash, logger *slog.Logger) *protocols.MempoolMesh {
	return protocols.NewMempoolMesh(protocols.MempoolOptions{
		Network: network, Genesis: genesis, Salt: p.salt, MaxTxBytes: p.cfg.MaxTxBytes, Open: p.open, Logger: orDiscard(logger),
	})
}

// session joins a stream to the exchange.
type session struct {
	pool   *Pool
	stream *protocols.MempoolStream
	peer   *exchange.Peer
	woken  signal
}

func (p *Pool) open(stream *protocols.MempoolStream) protocols.MempoolSession {
	s := &session{pool: p, stream: stream, woken: newSignal()}
	p.mu.Lock()
	defer p.mu.Unlock()
	s.peer = p.exchange.Connect(stream.Salt(), s.woken.raise)
	return s
}

func (s *session) Close() {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	s.pool.exchange.Disconnect(s.peer)
	s.pool.noteAnswer()
}

// Read hashes a peer's bodies outside the lock, so that a flood slows only its sender.
func (s *session) Read() error {
	var hashes []chain.Hash
	for {
		f, err := s.stream.Read()
		if err != nil {
			return err
		}
		hashes = exchange.Hashes(hashes[:0], f)
		if err := s.receive(f, hashes); err != nil {
			return err
		}
	}
}

func (s *session) receive(f *protocols.MempoolFrame, hashes []chain.Hash) error {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	if f.Answer || len(hashes) > 0 {
		s.pool.noteAnswer()
	}
	return s.pool.exchange.Receive(s.peer, f, hashes, time.Now())
}

func (s *session) Write(ctx context.Context) error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-s.woken:
		case <-timer.C:
		case <-ctx.Done():
			return nil
		}
		again, err := s.sendAll()
		if err != nil {
			return err
		}
		if timer.Stop(); !again.IsZero() {
			timer.Reset(time.Until(again))
		}
	}
}

// sendAll writes until there is nothing to say, and returns when there may be more.
func (s *session) sendAll() (time.Time, error) {
	for {
		f, again, err := s.next()
		if err != nil {
			return time.Time{}, err
		}
		if f == nil {
			return again, s.stream.Flush()
		}
		if err := s.stream.Write(f); err != nil {
			return time.Time{}, err
		}
	}
}

func (s *session) next() (*protocols.MempoolFrame, time.Time, error) {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	return s.pool.exchange.Next(s.peer, time.Now())
}

package shares

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/protocols"
)

const (
	requestTimeout = 10 * time.Second

	maxStreams     = 512
	streamsPerPeer = 16
	knownClients   = 1024
	// peerShare is one peer's quota for each second.
	peerShare = 250 * time.Millisecond
	// Sending a chunk counts as this much work, which allows a peer 8 MiB a second.
	chunkBytes = 256 << 10
	chunkCost  = time.Second / 128
	// maxLargeAnswers bounds the namespaces in memory, each of which can be a whole square.
	maxLargeAnswers = 4
)

// Server answers the shares protocol on libp2p's goroutines. It shares nothing
// with consensus but the store.
type Server struct {
	net    protocols.Network
	source *Source
	logger *slog.Logger
	large  chan struct{} // a token for each namespace being answered

	ctx      context.Context // ends at Close
	cancel   context.CancelFunc
	handlers sync.WaitGroup

	mu      sync.Mutex // also orders handlers' starts with Close
	clients *lru.Cache[peer.ID, *client]
	streams int
}

// client is one peer's allowance. It is answered one request at a time, so
// peers take turns at the source.
type client struct {
	quota   *quota
	streams int // guarded by Server.mu
}

// Serve answers peers until Close.
func Serve(net protocols.Network, source *Source, logger *slog.Logger) *Server {
	s := &Server{net: net, source: source, logger: logger, large: make(chan struct{}, maxLargeAnswers)}
	s.clients, _ = lru.New[peer.ID, *client](knownClients) // fails only for a size below 1
	s.ctx, s.cancel = context.WithCancel(context.Background())
	net.Handle(protocols.SharesProtocol, func(stream network.Stream) { s.handle(stream, s.answer) })
	return s
}

// Close returns once no handler uses the store.
func (s *Server) Close() error {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.handlers.Wait()
	return nil
}

// admit returns nil if there are too many streams, or the server is closed.
func (s *Server) admit(id peer.ID) *client {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, ok := s.clients.Get(id)
	if !ok {
		c = &client{quota: newQuota(1, peerShare)}
		s.clients.Add(id, c)
	}
	if s.ctx.Err() != nil || s.streams == maxStreams || c.streams == streamsPerPeer {
		return nil
	}
	s.streams++
	c.streams++
	s.handlers.Add(1)
	return c
}

func (s *Server) dismiss(c *client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.streams--
	c.streams--
	s.handlers.Done()
}

func (s *Server) handle(stream network.Stream, answer func(network.Stream, *client) error) {
	id := stream.Conn().RemotePeer()
	c := s.admit(id)
	if c == nil {
		_ = stream.Reset()
		return
	}
	defer s.dismiss(c)
	defer context.AfterFunc(s.ctx, func() { _ = stream.Reset() })()

	err := answer(stream, c)
	if err == nil {
		_ = stream.Close()
		return
	}
	_ = stream.Reset()
	if errors.Is(err, protocols.ErrInvalid) {
		s.net.Ban(id, err)
	}
}

func (s *Server) answer(stream network.Stream, c *client) error {
	ctx, cancel := context.WithTimeout(s.ctx, requestTimeout)
	defer cancel()
	if err := stream.SetReadDeadline(time.Now().Add(requestTimeout)); err != nil {
		return err
	}
	request, err := protocols.ReadSharesRequest(stream)
	if err != nil {
		return err
	}
	if err := c.quota.take(ctx); err != nil {
		return err
	}
	defer c.quota.release()
	if request.Query == protocols.QueryNamespace {
		select {
		case s.large <- struct{}{}:
			defer func() { <-s.large }()
		case <-ctx.Done():
			return errBusy
		}
	}
	answer, err := s.source.answer(ctx, request, c.quota.charge)
	if err != nil {
		if !errors.Is(err, errBusy) {
			s.logger.Error("cannot serve a light client from the store", "height", request.Height, "err", err)
		}
		return err
	}
	return protocols.WriteSharesAnswer(pacedWriter{s.ctx, stream, c.quota, s.source.quota}, answer)
}

// pacedWriter pays for each chunk from the peer's quota and from everyone's.
type pacedWriter struct {
	ctx          context.Context
	stream       network.Stream
	own, overall *quota
}

func (w pacedWriter) Write(data []byte) (written int, err error) {
	for chunk := range slices.Chunk(data, chunkBytes) {
		cost := chunkCost * time.Duration(len(chunk)) / chunkBytes
		if err := cmp.Or(w.own.pay(w.ctx, cost), w.overall.pay(w.ctx, cost), w.stream.SetWriteDeadline(time.Now().Add(requestTimeout))); err != nil {
			return written, err
		}
		n, err := w.stream.Write(chunk)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

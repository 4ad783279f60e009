// Package blocksync brings a node that is far behind up to date, and serves
// those that are.
//
// It runs beside consensus for the node's whole life. Peers' claims only decide
// what it downloads. Consensus is paused only while there are blocks with
// verified commits to execute, so no lie can keep a node from voting.
package blocksync

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/catchup"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// Executor is the application as blocksync sees it.
type Executor interface {
	// State is the state after the last executed block, from any goroutine.
	State() chain.State
	// CheckEvidence says why the block after state may not have this evidence.
	CheckEvidence(state chain.State, list []*chain.Evidence) (invalid, err error)
	// Apply executes a block that has been saved with its commit.
	Apply(ctx context.Context, state chain.State, block *chain.Block, commit *chain.Commit) (chain.State, error)
}

// Consensus lends out the store and the application, as consensus.Engine does.
type Consensus interface {
	Pause(ctx context.Context) (state chain.State, resume func(chain.State), err error)
}

// Options are a Syncer's parts.
type Options struct {
	Host        *host.Host
	GenesisHash chain.Hash
	Store       *datastore.Store
	Codec       *rowset.Codec
	Verifier    *chain.Verifier
	Executor    Executor
	Consensus   Consensus
	// ServeRate is the most bytes a second that one peer is served. 0 means
	// DefaultServeRate.
	ServeRate int
	Logger    *slog.Logger
}

// Syncer downloads, verifies and executes blocks, each overlapping the others.
type Syncer struct {
	o      Options
	server *server

	// Owned by Run.
	pool     *pool
	fetched  chan *fetch
	fetchers sync.WaitGroup
	report   reporter

	progress atomic.Pointer[Progress]
}

// New registers the stream handler. Call it before the host dials anyone.
func New(o Options) *Syncer {
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	s := &Syncer{o: o, server: newServer(o), pool: newPool(), fetched: make(chan *fetch), report: reporter{logger: o.Logger}}
	s.progress.Store(&Progress{})
	o.Host.Handle(protocols.SyncProtocol, s.server.handle)
	return s
}

// Run syncs whenever the node is behind, until ctx ends, and then returns nil.
// An error means that the node cannot safely go on. Run may be called once.
func (s *Syncer) Run(ctx context.Context) error {
	defer s.server.stop()
	a := newApplier(s.o)
	group, syncing := errgroup.WithContext(ctx)
	group.Go(func() error { return a.run(syncing) })
	group.Go(func() error { return s.loop(syncing, a) })
	err := group.Wait()
	s.fetchers.Wait()
	if !errors.Is(err, catchup.ErrHalted) {
		return err
	}
	// Only the serving goes on: here, and in consensus for peers that lack just the last block.
	a.release()
	s.progress.Store(&Progress{Height: s.o.Executor.State().LastHeight})
	<-ctx.Done()
	return nil
}

func (s *Syncer) loop(ctx context.Context, a *applier) error {
	identified, err := s.o.Host.Libp2p().EventBus().Subscribe(new(event.EvtPeerIdentificationCompleted))
	if err != nil {
		return err
	}
	defer identified.Close()
	ticker := time.NewTicker(tick)
	defer ticker.Stop()

	s.pool.setPeers(s.servers())
	for {
		now, state := time.Now(), s.o.Executor.State()
		s.pool.skipTo(state.Height())
		for _, f := range s.pool.schedule(now) {
			s.start(ctx, f)
		}
		s.progress.Store(s.report.update(now, state, a.active.Load(), s.pool))

		// The applier gets the next blocks, or word that none are coming.
		var work chan<- []*catchup.Block
		next, active := s.pool.ready(), a.active.Load()
		if next != nil && (active || s.isProvenBehind(state)) || active && s.pool.isEmpty() {
			work = a.work
		}
		select {
		case <-ctx.Done():
			return nil
		case <-identified.Out():
			s.pool.setPeers(s.servers())
		case <-ticker.C:
			s.pool.setPeers(s.servers())
			s.pool.expire(time.Now())
		case f := <-s.fetched:
			s.settle(f)
		case work <- next:
			s.pool.handOver()
		case refusal := <-a.done:
			if liar, ok := s.pool.applied(refusal != nil); ok {
				s.o.Host.Ban(liar, refusal)
			}
		}
	}
}

// isProvenBehind reports whether we hold a genuine commit for the height after
// the one that consensus is deciding.
func (s *Syncer) isProvenBehind(state chain.State) bool {
	b, from := s.pool.find(state.Height() + 1)
	if b == nil {
		return false
	}
	err := catchup.ProveBehind(s.o.Verifier, state, b.Commit)
	if err != nil {
		s.o.Host.Ban(from.id, err)
		s.pool.forget(from)
	}
	return err == nil
}

// servers lists the connected peers that speak blocksync.
func (s *Syncer) servers() []peer.ID {
	h := s.o.Host.Libp2p()
	var ids []peer.ID
	for _, id := range h.Network().Peers() {
		if spoken, _ := h.Peerstore().FirstSupportedProtocol(id, s.o.Host.ProtocolID(protocols.SyncProtocol)); spoken != "" {
			ids = append(ids, id)
		}
	}
	return ids
}

func (s *Syncer) start(ctx context.Context, f *fetch) {
	own, cancel := context.WithCancelCause(ctx)
	f.cancel = cancel
	s.fetchers.Go(func() {
		defer cancel(nil)
		s.download(own, f)
		select {
		case s.fetched <- f:
		case <-ctx.Done():
		}
	})
}

func (s *Syncer) settle(f *fetch) {
	if f.isLie() {
		s.o.Host.Ban(f.peer.id, f.err)
	} else if f.err != nil {
		s.o.Logger.Debug("blocksync request failed", "peer", f.peer.id, "from", f.request.From, "reason", f.err)
	}
	s.pool.settle(f, time.Now())
}

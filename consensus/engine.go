// Package consensus runs Tendermint consensus over libp2p, with blocks that
// travel as erasure-coded rows.
//
// The decisions are made by pure state machines in this package's internal
// folder. The Engine is their shell: one loop, a few workers, and a reader for
// each peer's streams, which does that peer's hashing and signature checks.
package consensus

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/sync/errgroup"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/consensus/internal/replica"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/consensus/internal/wal"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// inboxSize bounds the inputs that wait for the loop, and one batch of them.
// When it is full, readers wait, and their streams push back on the peers.
const inboxSize = 256

// Executor is the application as consensus sees it.
type Executor interface{ replica.Executor }

// Mempool lets a node make a block from transactions that it already holds.
type Mempool interface{ replica.Mempool }

// Signer holds a validator's key, and never signs two things for one step.
type Signer interface{ replica.Signer }

// Timeouts says how long each step waits. Round r adds r deltas.
type Timeouts struct {
	Propose, ProposeDelta time.Duration // for a proposal and its block
	Vote, VoteDelta       time.Duration // for more votes, after a split quorum
	BlockInterval         time.Duration // from one height's start to the next one's
}

// DefaultTimeouts makes a block a second.
func DefaultTimeouts() Timeouts {
	return Timeouts{
		Propose: 3 * time.Second, ProposeDelta: 500 * time.Millisecond,
		Vote: time.Second, VoteDelta: 500 * time.Millisecond,
		BlockInterval: time.Second,
	}
}

// Options are an Engine's parts.
type Options struct {
	Timeouts    Timeouts
	Host        *host.Host
	GenesisHash chain.Hash
	State       chain.State // after the last block in Store, which Executor has applied
	Store       *datastore.Store
	Codec       *rowset.Codec
	Verifier    *chain.Verifier
	Executor    Executor
	Mempool     Mempool     // optional
	Signer      Signer      // nil on a node that never votes
	FS          vfs.FS      // nil for the disk
	LogDir      string      // of the write-ahead log
	OnEvent     func(Event) // optional; runs on the engine's loop, so it must not block
	Logger      *slog.Logger

	// AwaitTxs, if set, stops empty blocks, but for one after each change of the
	// app hash. It returns once a transaction is pending, or ctx has ended.
	AwaitTxs func(ctx context.Context)
}

// Engine is a running node's consensus.
type Engine struct {
	mesh    *protocols.Mesh
	log     *wal.Log
	lanes   [replica.Lanes]*lane
	inbox   chan func()
	onEvent func(Event)

	awaitTxs func(context.Context)
	idling   chan int64 // the latest height at which the core is idle

	// Owned by the loop.
	replica  *replica.Replica
	peers    map[gossip.PeerID]*protocols.Peer
	sessions map[*protocols.Peer]gossip.PeerID
	rowsFrom map[gossip.PeerID]int64
	lastPeer gossip.PeerID
	idleAt   int64
	flushed  []chan struct{} // to close after the next flush

	status  atomic.Pointer[Status]
	stopped chan struct{} // closed when the loop takes no more inputs
}

// New recovers the current height and registers the stream handlers. Call it
// before the host dials anyone.
func New(o Options) (*Engine, error) {
	if o.FS == nil {
		o.FS = vfs.Default
	}
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	log, records, err := wal.Open(o.FS, o.LogDir, o.State.Height())
	if err != nil {
		return nil, err
	}
	e := &Engine{
		log:      log,
		onEvent:  o.OnEvent,
		inbox:    make(chan func(), inboxSize),
		peers:    map[gossip.PeerID]*protocols.Peer{},
		sessions: map[*protocols.Peer]gossip.PeerID{},
		rowsFrom: map[gossip.PeerID]int64{},
		stopped:  make(chan struct{}),

		awaitTxs: o.AwaitTxs,
		idling:   make(chan int64, 1),
	}
	for i := range e.lanes {
		e.lanes[i] = newLane()
	}
	e.replica, err = replica.New(replica.Config{
		State: o.State, Timeouts: voting.Timeouts(o.Timeouts), Seed: rand.Uint64(), Records: records, Idles: o.AwaitTxs != nil,
		Runtime: runtime{e}, Store: o.Store, Log: log, Signer: o.Signer, Executor: o.Executor, Mempool: o.Mempool,
		Codec: o.Codec, Verifier: o.Verifier, Logger: o.Logger,
	})
	if err != nil {
		return nil, errors.Join(err, log.Close())
	}
	e.publishStatus()
	e.mesh = protocols.NewMesh(o.Host, o.GenesisHash, inbound{e}, o.Logger)
	return e, nil
}

// Run takes part in consensus until ctx ends, and then returns nil. An error
// means that the node cannot safely go on. Run may be called once.
func (e *Engine) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return e.mesh.Run(ctx) })
	group.Go(func() error { return e.rouse(ctx) })
	for _, l := range e.lanes {
		group.Go(func() error { return l.run(ctx, e.post) })
	}
	e.loop(ctx)
	return errors.Join(group.Wait(), e.log.Close())
}

// loop takes inputs in batches, so that a busy node coalesces what it sends.
// It never waits for a peer, the disk or the application.
func (e *Engine) loop(ctx context.Context) {
	defer close(e.stopped)
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		input := func() {}
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		case input = <-e.inbox:
		}
		e.replica.Core().SetTime(time.Now())
		input()
		for range len(e.inbox) {
			(<-e.inbox)()
		}

		if wake := e.replica.Flush(); !wake.IsZero() {
			timer.Reset(time.Until(wake))
		}
		e.publishStatus()
		e.noteIdling()
		for _, waiter := range e.flushed {
			close(waiter)
		}
		e.flushed = e.flushed[:0]
	}
}

// post runs input on the loop, unless the engine stops first.
func (e *Engine) post(input func()) {
	select {
	case e.inbox <- input:
	case <-e.stopped:
	}
}

// postAndWait also waits until the input's effects are under way.
func (e *Engine) postAndWait(input func()) {
	flushed := make(chan struct{})
	e.post(func() {
		input()
		e.flushed = append(e.flushed, flushed)
	})
	select {
	case <-flushed:
	case <-e.stopped:
	}
}

// runtime is the engine as the replica sees it.
type runtime struct{ *Engine }

func (runtime) Now() time.Time { return time.Now() }

func (r runtime) Start(l replica.Lane, job replica.Job) { r.lanes[l].push(job) }

func (r runtime) Send(to gossip.PeerID, m protocols.Message) {
	if p := r.peers[to]; p != nil {
		p.Send(m)
	}
}

func (r runtime) SendData(to gossip.PeerID, load func() protocols.Message) {
	if p := r.peers[to]; p != nil {
		p.SendData(load)
	}
}

func (r runtime) Expel(peer gossip.PeerID, fault error) {
	if p := r.peers[peer]; p != nil {
		p.End(fault)
	}
}

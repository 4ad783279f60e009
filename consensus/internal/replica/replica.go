// Package replica gives the pure core its parts: store, log, signer,
// application and row sets. It starts no goroutine and reads no socket. A
// Runtime supplies those, which is the engine in a node and a simulator in tests.
package replica

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/core"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/consensus/internal/hint"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/internal/signer/signing"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// Config is a replica's parts and where it starts.
type Config struct {
	State    chain.State
	Timeouts voting.Timeouts
	Seed     uint64
	Idles    bool     // as in core.Config
	Records  [][]byte // what the log holds of the state's height

	Runtime  Runtime
	Store    Store
	Log      Log
	Signer   Signer // nil on a node that has no key
	Executor Executor
	Mempool  Mempool // nil: no hints
	Codec    *rowset.Codec
	Verifier *chain.Verifier
	Logger   *slog.Logger
}

// Replica is one node's consensus. Verify, Executed and Adopt say where they
// may be called; all else belongs to a single loop.
type Replica struct {
	cfg     Config
	core    *core.Core
	clerk   *clerk
	blocks  map[chain.BlockID]*checkedBlock // the valid ones among those that the core holds
	squares squares
	view    atomic.Pointer[view]
	early   early
	counts  Counts
	errands errands

	drafts     map[*rowset.RowSet]*hint.Draft // of squares that wait for transactions
	yielded    yielded
	coldBlocks int // in a row
}

// checkedBlock is a valid block with its complete square.
type checkedBlock struct {
	*chain.Block
	rows *rowset.RowSet
}

// Counts compares what a node downloaded with what it had to.
type Counts struct {
	RowsNeeded   int64 // by the blocks that it fetched and rebuilt
	RowsReceived int64 // on the streams, useful or not

	LatePrevotes, LatePrecommits, DuplicateVotes int64
}

// New returns a replica that carries on from its store, log and signer.
func New(cfg Config) (*Replica, error) {
	start := core.Config{State: cfg.State, Timeouts: cfg.Timeouts, Seed: cfg.Seed, Idles: cfg.Idles}
	var err error
	if cfg.State.LastHeight > 0 {
		if start.LastCommit, err = cfg.Store.Commit(cfg.State.LastHeight); err != nil {
			return nil, fmt.Errorf("load the last commit: %w", err)
		}
	}
	r := &Replica{cfg: cfg, blocks: map[chain.BlockID]*checkedBlock{}, drafts: map[*rowset.RowSet]*hint.Draft{}}
	r.clerk = &clerk{Config: &r.cfg, replica: r, state: cfg.State}
	if cfg.Signer != nil {
		r.clerk.self = cfg.Signer.PubKey().Address()
	}
	if record, ok := cfg.Signer.(signing.Record); ok {
		r.clerk.record = record
		if err := r.clerk.searchCommits(start.LastCommit); err != nil {
			return nil, err
		}
		start.Standing, start.IsKeyRemote = new(record.Standing()), record.IsRemote()
	}
	start.Self, start.Memory = r.clerk.self, r.clerk.recall()
	if start.Memory.Log, err = readLog(cfg); err != nil {
		return nil, err
	}

	r.core = core.New(start, cfg.Runtime.Now())
	r.core.Gossip().SetWarm(cfg.Mempool != nil)
	if err := r.restoreBlocks(); err != nil {
		return nil, err
	}
	if r.IsHalted() {
		conclude, err := r.conclude()
		if err != nil {
			return nil, err
		}
		conclude()
	}
	r.early.byPeer = map[gossip.PeerID]load{}
	r.early.settled.Store(cfg.State.Height())
	r.publish()
	return r, nil
}

// Core gives the loop access to the time, the peers and the round state.
func (r *Replica) Core() *core.Core { return r.core }

// Counts returns the totals since the start.
func (r *Replica) Counts() Counts { return r.counts }

// Flush carries out all that the inputs since the last call have led to, and
// returns when to call it again. Zero means only after another input.
func (r *Replica) Flush() (wake time.Time) {
	for wake = r.flush(); r.applyEarly(); {
		wake = r.flush()
	}
	return wake
}

func (r *Replica) flush() (wake time.Time) {
	if r.clerk.record != nil {
		r.core.SetStanding(r.clerk.record.Standing())
	}
	out := r.core.Flush()
	// A peer may act on what we send at once, so Verify must know of it first.
	r.publish()
	for _, sighting := range out.Sightings {
		r.cfg.Runtime.Start(OrderedLane, r.clerk.witness(sighting))
	}
	if out.Trust != nil {
		r.cfg.Runtime.Start(OrderedLane, r.clerk.trust(*out.Trust))
	}
	for _, conflict := range out.Conflicts {
		r.cfg.Runtime.Start(OrderedLane, r.clerk.report(conflict))
	}
	for _, work := range out.Work {
		r.cfg.Runtime.Start(OrderedLane, r.clerk.job(work, r.blocks[blockOf(work.Effect)]))
	}
	for _, effect := range out.Gossip {
		r.carryOut(effect)
	}
	for _, event := range out.Events {
		r.cfg.Runtime.Publish(event)
	}
	return out.Wake
}

func (r *Replica) carryOut(effect gossip.Effect) {
	switch e := effect.(type) {
	case gossip.Send:
		r.cfg.Runtime.Send(e.To, e.Message)
	case gossip.SendRow:
		r.cfg.Runtime.SendData(e.To, func() protocols.Message { return r.loadRow(e) })
	case gossip.SendHead:
		r.cfg.Runtime.SendData(e.To, func() protocols.Message { return r.loadHead(e.Height) })
	case gossip.OpenSquare:
		if rows := r.squares.open(r.cfg.Codec, e.Head); rows != nil {
			r.yield(rows)
		}
	case gossip.SendTxs:
		r.cfg.Runtime.SendData(e.To, func() protocols.Message { return r.loadTxs(e) })
	case gossip.LayOut:
		r.startLayOut(e)
	case gossip.Check:
		r.startCheck(e)
	case gossip.DropBlock:
		delete(r.blocks, e.ID)
	case gossip.DropSquare:
		r.release(r.squares.get(e.Height, e.Data))
		r.squares.drop(e.Height, e.Data)
	case gossip.LoadCommit:
		r.cfg.Runtime.Start(LoadLane, func(context.Context) (func(), error) { return r.loadCommit(e), nil })
	}
}

// startCheck rebuilds and validates a block whose rows are all here.
func (r *Replica) startCheck(check gossip.Check) {
	state, height := r.core.Machine().State(), check.Head.Header.Height
	if height != state.Height() {
		return // the machine has moved on in the same batch
	}
	rows := r.squares.get(height, check.ID.Data)
	r.cfg.Runtime.Start(CheckLane, func(context.Context) (func(), error) {
		if r.squares.get(height, check.ID.Data) != rows {
			return nil, nil // dropped while it waited
		}
		txs, invalid := rows.Rebuild()
		rebuilt, block := invalid == nil, &chain.Block{Head: check.Head, Txs: txs}
		if rebuilt {
			var err error
			if invalid, err = r.judge(state, block); err != nil {
				// Ignored if the height has passed: its history may be pruned by now.
				halt := r.clerk.job(core.Work{Height: height, Effect: voting.Halt{Cause: err}}, nil)
				return func() { r.cfg.Runtime.Start(OrderedLane, halt) }, nil
			}
		}
		if invalid != nil {
			r.cfg.Logger.Warn("proposed block is invalid", "height", height, "block", check.ID.Hash, "reason", invalid)
		}
		isHinted := invalid == nil && r.usesHints(rows)
		wasWarm := isHinted && wasInMempool(r.cfg.Mempool, txs)
		return func() {
			if r.squares.get(height, check.ID.Data) != rows {
				return
			}
			r.counts.RowsNeeded += int64(rows.Needed())
			if r.core.Checked(check.ID, rebuilt, invalid) && invalid == nil {
				r.blocks[check.ID] = &checkedBlock{block, rows}
			}
			if isHinted {
				r.arrived(block, rows, wasWarm)
			} else {
				r.release(rows)
			}
		}, nil
	})
}

// judge says why a block whose head is verified may not follow state, if it may not.
func (r *Replica) judge(state chain.State, block *chain.Block) (invalid, err error) {
	if invalid := state.ValidateBlock(block); invalid != nil {
		return invalid, nil
	}
	return r.cfg.Executor.CheckEvidence(state, block.Evidence)
}

// keep takes in a block that did not come from peers.
func (r *Replica) keep(id chain.BlockID, b *checkedBlock) {
	r.blocks[id] = b
	r.release(r.squares.get(b.Header.Height, id.Data))
	r.squares.put(b.Header.Height, id.Data, b.rows)
}

func (b *checkedBlock) summary() core.Block {
	return core.Block{ID: b.ID(), Head: b.Head, DataRows: b.rows.Needed()}
}

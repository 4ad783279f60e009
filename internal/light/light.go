// Package light follows a chain without its blocks. It verifies each header
// from one that is trusted, and samples each block's square to learn whether the
// data is available. docs/light.md has the rules.
//
// The wing has both sides: package shares is what full nodes serve to light ones.
package light

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// The defaults of Options.
const (
	DefaultTrustingPeriod = 7 * 24 * time.Hour
	DefaultSamples        = 32
	DefaultPatience       = 30 * time.Second
	DefaultBacklog        = 10_000
)

const (
	maxSamples = 1024
	// parallelBlocks are sampled at once, and up to pendingBlocks wait to be reported.
	parallelBlocks = 4
	pendingBlocks  = 256
	saveInterval   = time.Second
)

// Verdict is what a node makes of a block's data.
type Verdict string

// Only Available says that the data can be had.
const (
	Available Verdict = "available" // every sample came, with its proof
	Withheld  Verdict = "withheld"  // peers claim to have the block, and none gives some sample
	Pruned    Verdict = "pruned"    // peers say that they no longer have it
	Skipped   Verdict = "skipped"   // it is further behind the tip than the backlog
)

// Report is the verdict on a block, or on a run of blocks whose headers were passed over.
type Report struct {
	First, Height int64 // the same for one block
	Verdict       Verdict

	// The rest is zero for blocks that were passed over.
	Hash             chain.Hash
	Width            int
	Samples, Missing int
	Peers            int // how many gave samples
	Confidence       float64
}

// Root is a block that the user trusts.
type Root struct {
	Height int64
	Hash   chain.Hash
}

func (r Root) String() string {
	if r == (Root{}) {
		return ""
	}
	return fmt.Sprintf("%d:%s", r.Height, r.Hash)
}

// Options configure New. Numbers that are zero take their defaults.
type Options struct {
	Host      *host.Host
	ChainID   string
	StateFile string

	// The node starts from Root, unless the state file began with that one or
	// there is none. Then it resumes, or with no file starts from Genesis.
	Root    Root
	Genesis *chain.Genesis

	TrustingPeriod time.Duration
	Samples        int           // for each block
	Patience       time.Duration // how long peers must refuse a share for it to count as withheld
	Backlog        int64         // how far below the tip sampling may begin

	OnReport func(Report) error // in order of height; an error stops the node
	Logger   *slog.Logger
}

func (o *Options) complete() error {
	o.TrustingPeriod, o.Patience = cmp.Or(o.TrustingPeriod, DefaultTrustingPeriod), cmp.Or(o.Patience, DefaultPatience)
	o.Samples, o.Backlog = cmp.Or(o.Samples, DefaultSamples), cmp.Or(o.Backlog, DefaultBacklog)
	switch {
	case o.Samples < 0 || o.Samples > maxSamples:
		return fmt.Errorf("the number of samples is %d, want 1 to %d", o.Samples, maxSamples)
	case o.TrustingPeriod < 0 || o.Patience < 0 || o.Backlog < 0:
		return errors.New("the trusting period, the patience and the backlog must be positive")
	case o.Root != Root{} && (o.Root.Height < 1 || o.Root.Hash == chain.Hash{}):
		return errors.New("a trusted block needs both its height, which is 1 or more, and its hash")
	}
	return nil
}

// Node is a light node on a host, which its caller runs.
type Node struct {
	o        Options
	state    *state
	follower *follower
	sampler  *sampler
}

// New reads the state file, and joins the topic of headers.
func New(o Options) (*Node, error) {
	if err := o.complete(); err != nil {
		return nil, err
	}
	empty, err := rowset.NewCodec().Encode(nil)
	if err != nil {
		return nil, err
	}
	peers := newPeers(o.Host)
	n := &Node{o: o, follower: &follower{
		o: o, peers: peers, verifier: newVerifier(o.ChainID, o.TrustingPeriod), alarm: newAlarm(o),
		news: make(chan struct{}, 1), conflicts: make(chan error, 1),
	}}
	if err := n.restore(); err != nil {
		return nil, err
	}
	n.sampler = &sampler{
		o: o, peers: peers, alarm: newAlarm(o), secret: [32]byte(n.state.Secret),
		empty: chain.DataID{Rows: 2, Root: empty.Header().Hash()},
	}
	if _, err := o.Host.Join(protocols.HeadersTopic, n.follower.hear); err != nil {
		return nil, err
	}
	return n, nil
}

// restore decides what is trusted. It leaves a Root for the follower to fetch.
func (n *Node) restore() (err error) {
	o, v := n.o, n.follower.verifier
	if n.state, err = readState(o.StateFile); err != nil {
		return err
	}
	if n.state != nil && n.state.ChainID != o.ChainID {
		return fmt.Errorf("%s is of chain %q, not of %q", o.StateFile, n.state.ChainID, o.ChainID)
	}
	if n.state == nil || o.Root != (Root{}) && o.Root.String() != n.state.Root {
		n.state = &state{Version: stateVersion, ChainID: o.ChainID, Root: o.Root.String(), Secret: make([]byte, 32)}
		rand.Read(n.state.Secret)
	}
	if len(n.state.Withheld) > 0 {
		o.Logger.Warn("blocks were withheld in earlier runs", "heights", n.state.Withheld)
	}
	var c *checkpoint
	switch {
	case n.state.Conflict != nil:
		return fmt.Errorf("this node has seen the chain fork, and %s has both headers; to go on, give a new trusted height and hash", o.StateFile)
	case n.state.Header != nil:
		if c, err = n.state.checkpoint(v); err != nil {
			return damaged(o.StateFile, err)
		}
		err = v.accept(c)
		o.Logger.Info("resuming", "height", c.height)
	case o.Root != Root{}:
		return nil
	default:
		c, err = genesisCheckpoint(o.Genesis)
	}
	if err != nil {
		return err
	}
	n.follower.latest.Store(c)
	return v.checkFresh(c)
}

func genesisCheckpoint(g *chain.Genesis) (*checkpoint, error) {
	if g == nil || len(g.Validators) == 0 {
		return nil, errors.New("nothing is trusted: give a trusted height and hash, or a genesis that lists validators")
	}
	first, err := chain.NewState(g)
	if err != nil {
		return nil, err
	}
	return &checkpoint{height: g.InitialHeight - 1, time: g.Time, validators: first.Validators, next: first.Validators.Hash()}, nil
}

// pending is a block on its way to being reported.
type pending struct {
	*checkpoint
	gap    Report      // on the blocks before it, if any were passed over
	report chan Report // gets one, unless the node stops first
}

// Run follows the chain until ctx ends, and returns nil, or until it cannot
// safely go on. It saves the state before it returns. A Node runs once.
func (n *Node) Run(ctx context.Context) error {
	group, running := errgroup.WithContext(ctx)
	queue, turns := make(chan pending, pendingBlocks), make(chan struct{}, parallelBlocks)
	next := n.follower.latest.Load().nextHeight(n.o)
	// Before the first sample, so that a restart draws the same cells.
	saveSecret := sync.OnceValue(func() error { return n.state.write(n.o.StateFile) })
	n.follower.emit = func(ctx context.Context, c *checkpoint, gap Verdict) error {
		if err := saveSecret(); err != nil {
			return fmt.Errorf("save the light node's state: %w", err)
		}
		p := pending{c, Report{First: next, Height: c.height - 1, Verdict: gap}, make(chan Report, 1)}
		next = c.height + 1
		if err := cmp.Or(send(ctx, queue, p), send(ctx, turns, struct{}{})); err != nil {
			return err
		}
		group.Go(func() error {
			defer func() { <-turns }()
			report, err := n.sampler.sample(ctx, c)
			if err == nil {
				p.report <- report
			}
			return err
		})
		return nil
	}
	group.Go(func() error { return n.follower.run(running) })
	book := &ledger{o: n.o, state: n.state}
	group.Go(func() error { return book.run(running, queue, n.follower.conflicts) })

	err := group.Wait()
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		err = nil
	}
	saveErr := book.close(err)
	if conflict, ok := errors.AsType[*ConflictError](err); ok {
		n.follower.denounce(ctx, conflict)
	}
	return errors.Join(err, saveErr)
}

func send[T any](ctx context.Context, ch chan<- T, value T) error {
	select {
	case ch <- value:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

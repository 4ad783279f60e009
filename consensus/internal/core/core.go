// Package core joins voting and gossip into one node, across heights. Like
// them it has no clock, goroutine, lock or I/O, so the engine and a simulator
// drive the very same code: set the time, call some inputs, then Flush.
package core

import (
	"bytes"
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/attendance"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/consensus/internal/ledger"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/internal/signer/signing"
	"github.com/rowcast/rowcast/protocols"
)

// Config is what a node starts from.
type Config struct {
	State      chain.State
	LastCommit *chain.Commit // nil before the first block
	Memory     voting.Memory
	Self       chain.Address     // zero on a node that has no key
	Standing   *signing.Standing // nil if the signer alone answers for the key
	Timeouts   voting.Timeouts
	Seed       uint64
	// Idles has a height wait for Rouse, or for another validator, before it
	// starts, unless a new app hash has yet to be put in a header.
	Idles bool
	// IsKeyRemote says that the key is another program's, which may be stricter than the rules.
	IsKeyRemote bool
}

// Block is a block as the core knows it: everything but its transactions.
type Block struct {
	ID       chain.BlockID
	Head     *chain.Head
	DataRows int
	Hint     *protocols.Hint // of a block that we built, if it is worth one
}

// Work is a voting effect and the height that it is for.
type Work struct {
	Height int64
	Effect voting.Effect
}

// Output is all that a batch of inputs has led to.
type Output struct {
	// Sightings and then Trust go to the sign state, before any of Work.
	Sightings []Sighting
	Trust     *Trust
	Conflicts []ledger.Conflict
	// Work is carried out in order, and refers only to blocks that were held
	// before the effects in Gossip.
	Work   []Work
	Gossip []gossip.Effect
	Events []Event
	// Wake is when to Flush again, even with no input. Zero means never.
	Wake time.Time
}

// Core is one node's consensus.
type Core struct {
	self     chain.Address
	timeouts voting.Timeouts
	machine  *voting.Machine
	gossip   *gossip.Gossip
	ledger   ledger.Ledger
	present  attendance.Book
	vigil    *vigil // nil without Config.Standing

	isKeyRemote bool
	isKeyAway   bool // it has signed no vote since it last failed

	idles   bool
	idle    bool      // the machine has not been started
	startAt time.Time // the earliest that it may be

	now     time.Time
	started time.Time // of this height's first round; zero before it
	timers  []timer   // at most one for each step, of the current round
	out     Output    // since the last Flush
	counted []*chain.Vote

	observed  observed
	announced map[precommit]bool // of this height and the last
}

type timer struct {
	timeout voting.Timeout
	at      time.Time
}

// New returns a node that carries on from what it remembers.
func New(cfg Config, now time.Time) *Core {
	c := &Core{self: cfg.Self, timeouts: cfg.Timeouts, isKeyRemote: cfg.IsKeyRemote, idles: cfg.Idles, now: now, announced: map[precommit]bool{}}
	if cfg.Standing != nil {
		c.vigil = newVigil(*cfg.Standing, cfg.State, now)
	}
	c.enter(cfg.State, cfg.LastCommit)
	c.gossip = gossip.New(c.machine, now, cfg.Seed)
	if c.startAt = now; cfg.LastCommit == nil {
		c.startAt = cfg.State.LastTime // the genesis time may be still to come
	}
	c.begin(cfg.Memory)
	for _, message := range cfg.Memory.Log {
		if m, ok := message.(protocols.Vote); ok {
			c.note(m.Vote)
		}
	}
	return c
}

func (c *Core) enter(state chain.State, lastCommit *chain.Commit) {
	c.present.Enter(state)
	c.machine = voting.New(state, lastCommit, c.self, c.timeouts, c.present.IsAbsent)
	if c.isKeyRemote {
		c.machine.KeepToPrevote()
	}
	c.machine.Mute(c.mustKeepSilent())
	c.ledger.Enter(state, lastCommit)
}

// Past returns the decided heights whose votes are still of interest, read-only.
func (c *Core) Past() []*ledger.Page { return c.ledger.Decided() }

// Machine gives read access to the current height.
func (c *Core) Machine() *voting.Machine { return c.machine }

// Gossip gives access to peers and blocks in transit.
func (c *Core) Gossip() *gossip.Gossip { return c.gossip }

// SetTime tells the time for the calls that follow.
func (c *Core) SetTime(now time.Time) {
	c.now = now
	c.gossip.SetTime(now)
}

// Receive takes a message whose signature or row the driver has verified. A
// head that came with it, or as it, is passed in head once verified. An error
// means that the peer is at fault.
func (c *Core) Receive(from gossip.PeerID, message protocols.Message, head *Block) error {
	switch m := message.(type) {
	case protocols.Proposal:
		c.machine.Proposal(m.Proposal)
	case protocols.Vote:
		c.note(m.Vote)
		c.hear(m.Vote)
		if c.present.HearVote(m.Vote) {
			c.gossip.Spread(from, protocols.SignOfLife{Validator: m.Vote.ValidatorAddress, Height: m.Vote.Height})
		}
		if !c.machine.WouldVet(m.Vote) || c.gossip.ChargeVetting(from, m.Vote) {
			c.machine.Vote(m.Vote)
		}
		c.Rouse(m.Vote.Height) // its signer may hold a transaction that we lack
	case protocols.Dissent:
		c.note(m.Vote)
	case protocols.SignOfLife:
		if c.present.Hear(m.Validator, m.Height) {
			// With our height, or a liar could send one that is just too old for our peers.
			c.gossip.Spread(from, protocols.SignOfLife{Validator: m.Validator, Height: c.machine.Height()})
		}
	}
	if head != nil {
		c.present.SeeHead(head.Head)
		c.noteCommit(head.Head.LastCommit)
		c.gossip.Head(from, head.ID, head.Head, head.DataRows)
	}
	return c.gossip.Receive(from, message)
}

// note looks at a vote from outside, whether or not it will count.
func (c *Core) note(v *chain.Vote) {
	c.sight(v)
	c.ledger.Reach(c.machine.Round())
	c.ledger.Note(v)
}

// noteCommit takes a head's precommits, of which some may have reached only its proposer.
func (c *Core) noteCommit(commit *chain.Commit) {
	for i := range commit.Signatures {
		if v := commit.Vote(i); v != nil {
			c.note(v)
			c.announce(v)
		}
	}
}

// Proposed takes our own proposal, with its block if that is new. It reports
// whether the block is kept, which it is not once the round is over.
func (c *Core) Proposed(p *chain.Proposal, built *Block) bool {
	c.machine.Proposal(p)
	return built != nil && c.whole(*built, true)
}

// Restored takes a valid block from the store, and reports whether it is kept.
func (c *Core) Restored(b Block) bool { return c.whole(b, false) }

func (c *Core) whole(b Block, justBuilt bool) bool {
	if !slices.Contains(c.machine.Wanted(), b.ID) {
		return false
	}
	c.present.SeeHead(b.Head)
	c.gossip.Whole(b.ID, b.Head, b.DataRows, b.Hint, justBuilt)
	c.machine.Checked(b.ID, nil)
	return true
}

// Voted takes our own vote, which a remote key may give after its height is over.
func (c *Core) Voted(v *chain.Vote) {
	c.isKeyAway = false
	if c.vigil != nil {
		c.vigil.learn(v)
	}
	c.machine.Vote(v)
}

// Deferred says that a remote key has not signed a voting.Propose or voting.SignVote.
func (c *Core) Deferred(height int64, request voting.Effect, wasRefused bool) {
	c.isKeyAway = true
	if height == c.machine.Height() {
		c.machine.Deferred(request, wasRefused)
	}
}

// Overtaken says that a vote was refused because the key has signed in a later round.
func (c *Core) Overtaken(height int64, round int32) {
	if height == c.machine.Height() {
		c.machine.Overtaken(round)
	}
}

// Vetted takes the application's answer to a voting.Vet.
func (c *Core) Vetted(v *chain.Vote, accepted bool) { c.machine.Vetted(v, accepted) }

// Checked takes the result of a gossip.Check: whether the square's roots all
// matched, and why the block is invalid, if it is. It reports whether the
// block is still kept.
func (c *Core) Checked(id chain.BlockID, rebuilt bool, invalid error) bool {
	kept := c.gossip.Checked(id, rebuilt)
	if kept {
		c.machine.Checked(id, invalid)
	}
	return kept
}

// Processed takes the application's answer to a voting.Process.
func (c *Core) Processed(height int64, round int32, accepted bool) {
	if height == c.machine.Height() {
		c.machine.Processed(round, accepted)
	}
}

// Committed moves on to the height after an executed block. memory is what the
// signer recalls of that height, which a node whose store went back has seen before.
func (c *Core) Committed(state chain.State, commit *chain.Commit, memory voting.Memory) {
	if state.Height() <= c.machine.Height() {
		return
	}
	c.collect()
	previous, started := c.machine, c.started
	isNext := previous.Height() == commit.Height
	if c.vigil != nil {
		c.vigil.pass(state, isNext && previous.SawDecision())
	}
	c.timers = nil
	c.enter(state, commit)
	c.gossip.NextHeight(c.machine)
	c.showLife()
	c.forgetAnnounced()
	if isNext {
		c.machine.Inherit(previous)
	}
	c.startAt, c.started = c.now, time.Time{}
	if !started.IsZero() {
		c.startAt = started.Add(c.timeouts.BlockInterval)
	}
	c.idle = c.idles && isNext && memory.IsEmpty() && bytes.Equal(previous.State().AppHash, state.AppHash)
	c.begin(memory)
}

// showLife asks to be waited for. A key in doubt does too: it must catch up to be trusted.
// One that is away would only cost the chain a timeout.
func (c *Core) showLife() {
	if c.present.MayBeMissed(c.self) && !c.isKeyAway {
		c.gossip.Spread(gossip.Nobody, protocols.SignOfLife{Validator: c.self, Height: c.machine.Height()})
	}
}

// begin carries a height on from what is remembered of it, or else starts it.
func (c *Core) begin(memory voting.Memory) {
	switch {
	case !memory.IsEmpty():
		c.machine.Restore(memory)
	case !c.idle:
		c.machine.Start(c.startAt.Sub(c.now))
	}
}

// IsIdle reports whether the height waits for Rouse.
func (c *Core) IsIdle() bool { return c.idle }

// Rouse says that there is something to put in a block at a height.
func (c *Core) Rouse(height int64) {
	if !c.idle || height != c.machine.Height() {
		return
	}
	if c.idle = false; c.machine.Step() == protocols.StepNewHeight {
		c.machine.Start(c.startAt.Sub(c.now))
	}
}

// Flush fires the timers that are due, and returns what is to be done.
func (c *Core) Flush() Output {
	c.keepVigil()
	for c.collect(); len(c.timers) > 0 && !c.expiry(c.timers[0]).After(c.now); c.collect() {
		due := c.timers[0]
		c.timers = c.timers[1:]
		c.observeTimeout(due.timeout)
		c.machine.Timeout(due.timeout)
	}
	var wake time.Time
	if c.out.Gossip, wake = c.gossip.Flush(c.counted, c.ledger.Decided()); !wake.IsZero() {
		c.wakeAt(wake)
	}
	for _, t := range c.timers {
		// Gossip may just have cut a detour short, which leaves the timer overdue.
		c.wakeAt(latest(c.expiry(t), c.now.Add(time.Nanosecond)))
	}
	out := c.out
	out.Conflicts = c.ledger.Drain()
	c.out, c.counted = Output{}, nil
	return out
}

func (c *Core) wakeAt(at time.Time) {
	if c.out.Wake.IsZero() || at.Before(c.out.Wake) {
		c.out.Wake = at
	}
}

// expiry gives a proposal back the time that was spent on its hint, and gives
// late precommits until the next height is due.
func (c *Core) expiry(t timer) time.Time {
	switch t.timeout.Step {
	case protocols.StepPropose:
		return t.at.Add(c.gossip.Detour())
	case protocols.StepCommit:
		return latest(t.at, c.started.Add(c.timeouts.BlockInterval))
	}
	return t.at
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// collect takes the machine's effects, and keeps the timers and the news for itself.
func (c *Core) collect() {
	effects, counted := c.machine.Drain()
	c.counted = append(c.counted, counted...)
	c.observe(counted)
	c.ledger.Reach(c.machine.Round())
	for _, v := range counted {
		c.ledger.Note(v) // ours, or one that was held
	}
	for _, effect := range effects {
		switch e := effect.(type) {
		case voting.SetTimer:
			c.timers = append(c.timers, timer{e.Timeout, c.now.Add(e.After)})
		case voting.Missed:
			c.present.Missed(e.Proposer)
		default:
			c.out.Work = append(c.out.Work, Work{c.machine.Height(), effect})
		}
	}
	c.timers = slices.DeleteFunc(c.timers, func(t timer) bool { return t.timeout.Round != c.machine.Round() })
	slices.SortStableFunc(c.timers, func(a, b timer) int { return c.expiry(a).Compare(c.expiry(b)) })
	if c.started.IsZero() && c.machine.Step() != protocols.StepNewHeight {
		c.started = c.now
	}
}

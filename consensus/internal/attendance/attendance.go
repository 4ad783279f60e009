// Package attendance tells which validators are plainly absent, so that a chain need
// not wait for their proposals. It is pure, and only ever shortens a wait.
//
// A validator is absent once the last commits lack it. But so they do one that is slow,
// far away or catching up, and that one may be unable to vote until the chain waits for
// it. So it sends signs of life, which nodes spread, and each is good until it lets a
// turn pass. They are unsigned, since a key signs nothing but votes and proposals.
// A false one costs a timeout, so each wasted turn doubles the turns until the next is believed.
package attendance

import (
	"maps"

	"github.com/rowcast/rowcast/chain"
)

const (
	// These count heights since a validator was last in a block's last commit. For one
	// that misses none that is 2, since a commit is in the next block. At fading it
	// needs a sign of life, and at gone it is absent without. Those between let one spread.
	fading, gone = 5, 8
	// maxLag is how far behind a validator may be, and still catch up within its turn.
	maxLag = 64
	// repeatEvery is how often a sign of life is spread anew, for nodes that have restarted.
	repeatEvery = 32
	// maxStrikes bounds the doubling. A liar can cost the chain one turn in 64 of a dead
	// validator's, and cannot cost a live one any that it has not first missed itself.
	maxStrikes = 6
)

// Book is what one node knows of the current validators. Its zero value is ready for Enter.
type Book struct {
	height  int64
	isLucky bool
	entries map[chain.Address]*entry
}

type entry struct {
	isSeen   bool  // in a commit, since we last followed every height
	signedAt int64 // the last height whose commit has it; until then, the one before we looked
	missedAt int64 // the last height at which it let a turn pass
	isAlive  bool  // it has given a sign of life, and has missed no turn since
	spreadAt int64 // our height when that was last news

	strikes int // turns in a row that it was said to be alive for, and let pass
	deafFor int // turns to pass before that is believed again
}

// Enter begins the height after state. Heights that were not followed count against nobody.
func (b *Book) Enter(state chain.State) {
	if b.entries == nil {
		b.entries = map[chain.Address]*entry{}
	}
	isNext := state.LastHeight == b.height
	// At one height in 256, the same on every node, nobody is absent. That is the way
	// back for a validator whose signs of life reach nobody, or whose release sends none.
	b.height, b.isLucky = state.Height(), state.LastBlockID.Hash[0] == 0
	for i := range state.Validators.Len() {
		address := state.Validators.At(i).Address
		if e := b.entries[address]; e == nil {
			b.entries[address] = &entry{signedAt: b.height - 1}
		} else if !isNext {
			e.signedAt, e.isSeen = b.height-1, false
		}
	}
	if len(b.entries) > state.Validators.Len() {
		maps.DeleteFunc(b.entries, func(address chain.Address, _ *entry) bool {
			_, isSeated := state.Validators.IndexOf(address)
			return !isSeated
		})
	}
}

// SeeHead takes the head of a proposed block, whose last commit is verified.
func (b *Book) SeeHead(head *chain.Head) {
	for _, signature := range head.LastCommit.Signatures {
		if e := b.entries[signature.ValidatorAddress]; e != nil && signature.Flag != chain.SigAbsent {
			e.signedAt, e.isSeen = max(e.signedAt, head.LastCommit.Height), true
			e.forgive()
		}
	}
	if e := b.entries[head.Header.ProposerAddress]; e != nil {
		e.forgive()
	}
}

// HearVote takes a verified vote, and reports whether peers should have a sign of its
// validator's life. One from before that fell silent is none, so a replay gains nothing.
func (b *Book) HearVote(v *chain.Vote) (isNews bool) {
	e := b.entries[v.ValidatorAddress]
	if e == nil || v.Height < e.missedAt || !e.isFadingAt(v.Height) {
		return false
	}
	e.forgive()
	return b.Hear(v.ValidatorAddress, v.Height)
}

// Hear takes the word that a validator is running at a height, and reports whether
// peers should have it too.
func (b *Book) Hear(validator chain.Address, height int64) (isNews bool) {
	e := b.entries[validator]
	if e == nil || !e.isFadingAt(b.height) || e.deafFor > 0 || height < b.height-maxLag {
		return false
	}
	if isNews = !e.isAlive || b.height/repeatEvery > e.spreadAt/repeatEvery; isNews {
		e.isAlive, e.spreadAt = true, b.height
	}
	return isNews
}

// Missed says that a validator's turn to propose has passed, waited for or not.
func (b *Book) Missed(validator chain.Address) {
	e := b.entries[validator]
	if e == nil {
		return
	}
	if e.deafFor = max(e.deafFor-1, 0); e.isAlive {
		e.deafFor, e.strikes = 1<<e.strikes-1, min(e.strikes+1, maxStrikes)
	}
	e.missedAt, e.isAlive = b.height, false
}

// IsAbsent reports whether there is no use in waiting for a validator.
func (b *Book) IsAbsent(validator chain.Address) bool {
	e := b.entries[validator]
	return e != nil && !b.isLucky && !e.isAlive && (e.hasMissed() || b.height >= e.signedAt+gone)
}

// MayBeMissed reports whether other nodes may need a sign of a validator's life.
func (b *Book) MayBeMissed(validator chain.Address) bool {
	e := b.entries[validator]
	return e != nil && (!e.isSeen || e.isFadingAt(b.height))
}

func (e *entry) hasMissed() bool { return e.missedAt > e.signedAt }

func (e *entry) isFadingAt(height int64) bool { return e.hasMissed() || height >= e.signedAt+fading }

func (e *entry) forgive() { e.strikes, e.deafFor = 0, 0 }

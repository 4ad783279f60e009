// Package ledger finds double votes. It keeps each validator's first vote of each
// step, for the height in progress and a few before it.
//
// Gossip brings a node one vote for each validator and step, so two that went to
// different nodes would never meet. But at most one of them is for the block that
// was decided. Every vote that is not is dissent, which nodes flood once the
// height is over. It is pure, and trusts its driver to have checked signatures.
package ledger

import (
	"slices"

	"github.com/rowcast/rowcast/chain"
)

const (
	// Depth is how many decided heights are kept. Dissent crosses about three links
	// in the time of one height, so it reaches any node that keeps up.
	Depth = 4
	// maxDissent, for each of those heights, fits a new peer's queue of votes.
	maxDissent = 16 << 10
)

// Conflict is two different votes by one validator in one step.
type Conflict struct{ First, Second *chain.Vote }

// Ledger is a node's record of the votes that it has seen.
type Ledger struct {
	pages     []*Page // oldest first; only the last is undecided
	conflicts []Conflict
}

// Page is one height. Its Height and Validators never change.
type Page struct {
	Height     int64
	Validators *chain.ValidatorSet
	Dissent    []*chain.Vote // empty until the height is decided, and then only grows

	decided   chain.BlockID
	lastRound int32 // later votes are not kept, so no validator can make a page grow
	steps     [][]*chain.Vote
	accused   chain.Bits
}

// Enter begins the height after state, which commit decided. That is nil before the first block.
func (l *Ledger) Enter(state chain.State, commit *chain.Commit) {
	l.pages = slices.DeleteFunc(l.pages, func(p *Page) bool {
		isSkipped := p.decided.IsZero() && p.Height != state.LastHeight
		return isSkipped || p.Height <= state.LastHeight-Depth
	})
	if commit != nil {
		if l.page(commit.Height) == nil {
			l.open(commit.Height, state.LastValidators)
		}
		l.Reach(commit.Round)
		l.page(commit.Height).decide(commit.BlockID)
	}
	l.open(state.Height(), state.Validators)
}

// Reach says that the height in progress has come to a round. Votes are kept up to the next.
func (l *Ledger) Reach(round int32) {
	p := l.pages[len(l.pages)-1]
	p.lastRound = max(p.lastRound, round+1)
}

// Note takes a vote of any height.
func (l *Ledger) Note(v *chain.Vote) {
	p, index := l.page(v.Height), int(v.ValidatorIndex)
	if p == nil || v.Round > p.lastRound {
		return
	}
	switch votes := p.step(v); {
	case votes[index] == nil:
		votes[index] = withoutExtension(v)
		p.judge(votes[index])
	case votes[index].BlockID != v.BlockID && !p.accused.Has(index):
		p.accused.Set(index) // once a height, so that it cannot flood the driver
		l.conflicts = append(l.conflicts, Conflict{votes[index], v})
	}
}

// Decided returns the pages of past heights, oldest first. They are read-only.
func (l *Ledger) Decided() []*Page { return l.pages[:len(l.pages)-1] }

// Drain returns the conflicts found since the last call.
func (l *Ledger) Drain() []Conflict {
	conflicts := l.conflicts
	l.conflicts = nil
	return conflicts
}

func (l *Ledger) open(height int64, validators *chain.ValidatorSet) {
	l.pages = append(l.pages, &Page{Height: height, Validators: validators, lastRound: 1, accused: chain.NewBits(validators.Len())})
}

func (l *Ledger) page(height int64) *Page {
	if i := slices.IndexFunc(l.pages, func(p *Page) bool { return p.Height == height }); i >= 0 {
		return l.pages[i]
	}
	return nil
}

// step returns the votes of v's round and type, by validator.
func (p *Page) step(v *chain.Vote) []*chain.Vote {
	i := 2*int(v.Round) + int(v.Type-chain.Prevote)
	for len(p.steps) <= i {
		p.steps = append(p.steps, make([]*chain.Vote, p.Validators.Len()))
	}
	return p.steps[i]
}

func (p *Page) decide(id chain.BlockID) {
	p.decided = id
	for _, votes := range p.steps {
		for _, v := range votes {
			p.judge(v)
		}
	}
}

func (p *Page) judge(v *chain.Vote) {
	if v != nil && !p.decided.IsZero() && v.BlockID != p.decided && len(p.Dissent) < maxDissent {
		p.Dissent = append(p.Dissent, v)
	}
}

func withoutExtension(v *chain.Vote) *chain.Vote {
	if len(v.ExtensionSignature) == 0 {
		return v
	}
	bare := *v
	bare.Extension, bare.ExtensionSignature = nil, nil
	return &bare
}

package core

import (
	"maps"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/protocols"
)

// EventKind is an event's name, as CometBFT's clients know it.
type EventKind string

// The kinds of event. There is no Unlock: only a new lock replaces a lock.
const (
	EventNewRoundStep     EventKind = "NewRoundStep"
	EventNewRound         EventKind = "NewRound"
	EventCompleteProposal EventKind = "CompleteProposal"
	EventPolka            EventKind = "Polka"
	EventLock             EventKind = "Lock"
	EventRelock           EventKind = "Relock"
	EventValidBlock       EventKind = "ValidBlock"
	EventTimeoutPropose   EventKind = "TimeoutPropose"
	EventTimeoutWait      EventKind = "TimeoutWait"
	EventVote             EventKind = "Vote"
)

// Event is news for onlookers. Nothing in consensus depends on one.
type Event struct {
	Kind   EventKind
	Height int64
	Round  int32
	Step   protocols.Step

	Proposer      chain.Address // of NewRound
	ProposerIndex int
	BlockID       chain.BlockID // of CompleteProposal
	Vote          *chain.Vote   // of Vote
	ProposalTime  time.Time     // of CompleteProposal
}

// observed is what the last events described. Events come from comparing it
// with the machine, which keeps them out of the rules.
type observed struct {
	height        int64
	round         int32
	step          protocols.Step
	complete      bool
	polka         bool
	locked, valid voting.Choice
}

func (c *Core) observe(counted []*chain.Vote) {
	m, was := c.machine, c.observed
	now := observed{height: m.Height(), round: m.Round(), step: m.Step(), locked: m.Locked(), valid: m.Valid()}
	if p := m.CurrentProposal(); p != nil {
		now.complete = m.IsChecked(p.BlockID)
	}
	if prevotes := m.Votes(now.round, chain.Prevote); prevotes != nil {
		_, now.polka = prevotes.Quorum()
	}
	c.observed = now
	if now.height != was.height || now.round != was.round {
		was.step, was.complete, was.polka = 0, false, false
	}

	if was.step <= protocols.StepNewHeight && now.step > protocols.StepNewHeight && now.step < protocols.StepCommit {
		index, _ := m.State().Validators.IndexOf(m.Proposer().Address)
		c.publish(Event{Kind: EventNewRound, Proposer: m.Proposer().Address, ProposerIndex: index})
	}
	if now.complete && !was.complete {
		c.publish(Event{Kind: EventCompleteProposal, BlockID: m.CurrentProposal().BlockID, ProposalTime: m.CurrentProposal().Timestamp})
	}
	for _, v := range counted {
		c.announce(v)
	}
	if now.polka && !was.polka {
		c.publish(Event{Kind: EventPolka})
	}
	if now.valid.Exists() && now.valid != was.valid {
		c.publish(Event{Kind: EventValidBlock})
	}
	switch {
	case !now.locked.Exists() || now.locked == was.locked:
	case now.locked.ID == was.locked.ID:
		c.publish(Event{Kind: EventRelock})
	default:
		c.publish(Event{Kind: EventLock})
	}
	if now.step != was.step {
		c.publish(Event{Kind: EventNewRoundStep})
	}
}

// precommit names one that may come again, late or in a head.
type precommit struct {
	height           int64
	round, validator int32
	block            chain.Hash
}

// announce gives each vote one event.
func (c *Core) announce(v *chain.Vote) {
	if v.Type == chain.Precommit {
		name := precommit{v.Height, v.Round, v.ValidatorIndex, v.BlockID.Hash}
		if c.announced[name] || v.Height < c.machine.State().LastHeight { // forgotten, as in a head that comes late
			return
		}
		c.announced[name] = true
	}
	c.publish(Event{Kind: EventVote, Vote: v})
}

func (c *Core) forgetAnnounced() {
	maps.DeleteFunc(c.announced, func(p precommit, _ bool) bool { return p.height < c.machine.State().LastHeight })
}

// observeTimeout reports a timer that is about to end a step.
func (c *Core) observeTimeout(t voting.Timeout) {
	switch step := c.machine.Step(); {
	case t.Step == protocols.StepPropose && step == protocols.StepPropose:
		c.publish(Event{Kind: EventTimeoutPropose})
	case t.Step == protocols.StepPrevote && step == protocols.StepPrevoteWait,
		t.Step == protocols.StepPrecommit && step != protocols.StepCommit:
		c.publish(Event{Kind: EventTimeoutWait})
	}
}

func (c *Core) publish(e Event) {
	e.Height, e.Round, e.Step = c.machine.Height(), c.machine.Round(), c.machine.Step()
	c.out.Events = append(c.out.Events, e)
}

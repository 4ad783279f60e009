// Package voting decides one height by Tendermint's rules. It is pure: inputs
// are method calls, and all that it wants done comes back as effects. It knows
// blocks only by their IDs, and trusts its driver to have checked signatures.
package voting

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// Machine is the state of one height.
type Machine struct {
	state    chain.State
	timeouts Timeouts
	self     int // our index among the validators; -1 if we are none of them
	address  chain.Address
	isAbsent func(chain.Address) bool

	round  int32
	step   protocols.Step // never one of the Wait steps; Step derives those
	locked Choice         // set only by our own precommit, and never cleared
	valid  Choice         // the latest polka whose block we hold
	roundState
	rotation *chain.ValidatorSet // the validators with this round's proposer

	votes      *tally
	lastCommit *chain.VoteSet          // nil at the initial height
	verdicts   map[chain.BlockID]error // of the blocks that the driver holds
	objection  error                   // the latest verdict against one
	stored     map[chain.BlockID]bool  // at most two a round
	extensions extensions

	keepsToPrevote bool

	muted         bool // nothing is asked of the signer, and our votes stay owed
	due           bool // the block interval is over; only late precommits are awaited
	owesPrecommit bool // the decision came before our precommit in its round
	finished      bool // Commit or Halt has been emitted

	effects []Effect
	counted []*chain.Vote
}

// roundState is forgotten at the end of a round.
type roundState struct {
	proposal         *chain.Proposal // the first that came; a second is ignored
	isProposalSynced bool            // it came in this life, and SyncLog followed it
	app              appAnswer
	prevoted         chain.BlockID // our choice, whether or not it has been signed
	prevoteTimer     bool
	precommitTimer   bool

	proposing  errand
	owed       []*owedVote
	retryTimer bool
}

type appAnswer uint8

const (
	appNotAsked appAnswer = iota
	appAsked
	appAccepted
	appRejected
)

// New returns the machine for the height after state. lastCommit decided the
// previous height. self is zero on a node that has no key. isAbsent names the
// validators that are not worth waiting for.
func New(state chain.State, lastCommit *chain.Commit, self chain.Address, timeouts Timeouts, isAbsent func(chain.Address) bool) *Machine {
	m := &Machine{
		state:      state,
		timeouts:   timeouts,
		self:       -1,
		address:    self,
		isAbsent:   isAbsent,
		step:       protocols.StepNewHeight,
		locked:     noChoice(),
		valid:      noChoice(),
		rotation:   state.Validators,
		votes:      newTally(state.Height(), state.Validators),
		verdicts:   map[chain.BlockID]error{},
		stored:     map[chain.BlockID]bool{},
		extensions: newExtensions(),
	}
	if i, ok := state.Validators.IndexOf(self); ok {
		m.self = i
	}
	if lastCommit != nil {
		m.lastCommit = Precommits(lastCommit, state.LastValidators)
	}
	return m
}

// Precommits turns a commit that was verified against validators into votes.
func Precommits(commit *chain.Commit, validators *chain.ValidatorSet) *chain.VoteSet {
	set := chain.NewVoteSet(commit.Height, commit.Round, chain.Precommit, validators)
	for i := range commit.Signatures {
		if v := commit.Vote(i); v != nil {
			_, _, _ = set.Add(v) // fails only for a vote that was not verified
		}
	}
	return set
}

// Start begins round 0 after wait, or a little later while the last commit
// lacks precommits that could still join it.
func (m *Machine) Start(wait time.Duration) {
	m.due = wait <= 0
	if m.lastCommit != nil && m.awaitsLatePrecommit() && !m.state.Params.ExtensionsEnabled(m.state.LastHeight) {
		wait = max(wait, m.timeouts.grace())
	}
	if wait > 0 {
		m.setTimer(protocols.StepNewHeight, wait)
	} else {
		m.startRound(0)
	}
	m.settle()
}

// Proposal takes a proposal signed by its round's proposer.
func (m *Machine) Proposal(p *chain.Proposal) {
	if p.Height != m.Height() || p.Round != m.round || m.proposal != nil {
		return
	}
	m.proposal = p
	m.emit(Log{protocols.Proposal{Proposal: p, Following: chain.NewBits(int(p.BlockID.Data.Rows))}})
	if m.isProposalSynced = m.self >= 0; m.isProposalSynced {
		m.emit(SyncLog{})
	}
	// The proposer sets the pace, but cannot start a chain before its time.
	if m.step == protocols.StepNewHeight && m.lastCommit != nil {
		m.startRound(0)
	}
	m.settle()
}

// Vote takes a verified vote, ours or another's.
func (m *Machine) Vote(v *chain.Vote) {
	switch {
	case v.Height != m.Height():
		m.latePrecommit(v, !m.needsVetting(v))
	case v.Round > m.round:
		m.votes.hold(v)
	default:
		m.admit(v)
	}
	m.settle()
}

// Checked takes the verdict on a fetched block: nil if it is valid.
func (m *Machine) Checked(id chain.BlockID, invalid error) {
	m.verdicts[id], m.objection = invalid, cmp.Or(invalid, m.objection)
	m.settle()
}

// Forget says that the driver no longer holds a block. It must keep those that
// Wanted names.
func (m *Machine) Forget(id chain.BlockID) { delete(m.verdicts, id) }

// Processed takes the application's answer to a Process effect.
func (m *Machine) Processed(round int32, accepted bool) {
	if round != m.round || m.app != appAsked {
		return
	}
	m.app = appRejected
	if accepted {
		m.app = appAccepted
	}
	m.settle()
}

// Timeout takes a timer that has run out. One that is out of date is ignored.
func (m *Machine) Timeout(t Timeout) {
	m.onTimeout(t)
	m.settle()
}

// Drain returns the effects since the last call, and the votes newly counted.
func (m *Machine) Drain() (effects []Effect, counted []*chain.Vote) {
	effects, counted = m.effects, m.counted
	m.effects, m.counted = nil, nil
	return effects, counted
}

// Inherit takes the precommits that came while the previous height was executed.
func (m *Machine) Inherit(previous *Machine) {
	if precommits := previous.Votes(m.lastCommit.Round(), chain.Precommit); precommits != nil {
		for i := range precommits.Voters().All() {
			m.latePrecommit(precommits.Vote(i), true)
		}
	}
	for _, v := range previous.extensions.waiting {
		m.latePrecommit(v, false)
	}
}

func (m *Machine) count(v *chain.Vote) {
	if !m.votes.count(v) {
		return
	}
	m.counted = append(m.counted, v)
	m.emit(Log{protocols.Vote{Vote: v}})
	if m.isOurs(v) {
		m.recall(v) // a sign state that was lost may not have told us of it
	}
}

func (m *Machine) latePrecommit(v *chain.Vote, isVetted bool) {
	if m.lastCommit == nil {
		return
	}
	// Add refuses any other height, round or type.
	if added, _, _ := m.lastCommit.Add(v); !added {
		return
	}
	m.counted = append(m.counted, v)
	if !isVetted {
		m.extensions.tooLate = append(m.extensions.tooLate, v.ValidatorIndex)
	}
	if m.due && m.step == protocols.StepNewHeight && !m.awaitsLatePrecommit() {
		m.startRound(0)
	}
}

func (m *Machine) awaitsLatePrecommit() bool {
	for i := range m.lastCommit.Len() {
		if m.lastCommit.Vote(i) == nil && !m.isAbsent(m.state.LastValidators.At(i).Address) {
			return true
		}
	}
	return false
}

func (m *Machine) isOurs(v *chain.Vote) bool { return v.ValidatorAddress == m.address }

// enterRound moves to a round without acting in it.
func (m *Machine) enterRound(round int32) {
	// One round at a time: a set rotated by several at once is rescaled only
	// once, so nodes that skipped differently could name different proposers.
	for ; m.round < round; m.round++ {
		m.rotation = m.rotation.Rotate(1)
		m.roundState = roundState{}
	}
	for _, v := range m.votes.openUpTo(round) {
		m.admit(v)
	}
}

// verdict refuses a square that is too wide before any of it is fetched.
func (m *Machine) verdict(id chain.BlockID) (checked bool, invalid error) {
	if width, limit := id.Data.Width(), m.state.Params.MaxWidth(); width > limit {
		return true, fmt.Errorf("its square is %d shares wide, and the limit is %d", width, limit)
	}
	invalid, checked = m.verdicts[id]
	return checked, invalid
}

func (m *Machine) isValid(id chain.BlockID) bool {
	checked, invalid := m.verdict(id)
	return checked && invalid == nil
}

func (m *Machine) setTimer(step protocols.Step, after time.Duration) {
	m.emit(SetTimer{Timeout{m.round, step}, after})
}

func (m *Machine) emit(effects ...Effect) { m.effects = append(m.effects, effects...) }

// Wanted names the blocks to fetch and keep, most urgent first. Each has a
// signed proposal or a quorum behind it.
func (m *Machine) Wanted() []chain.BlockID {
	candidates := [4]chain.BlockID{m.votes.decision.ID}
	if !m.votes.decision.Exists() {
		candidates = [4]chain.BlockID{{}, m.votes.polka.ID, m.valid.ID, m.locked.ID}
		if m.proposal != nil {
			candidates[0] = m.proposal.BlockID
		}
	}
	var wanted []chain.BlockID
	for _, id := range candidates {
		if !id.IsZero() && id.Data.Width() <= m.state.Params.MaxWidth() && !slices.Contains(wanted, id) {
			wanted = append(wanted, id)
		}
	}
	return wanted
}

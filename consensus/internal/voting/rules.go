package voting

import (
	"fmt"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// This file is Algorithm 1 of "The latest gossip on BFT consensus" (arXiv
// 1807.04938), and "line" means a line there. Each rule reads the present
// state, so the order in which messages came never matters. It returns
// whether it fired.

// settle fires rules until none applies.
func (m *Machine) settle() {
	for fired := true; fired; {
		fired = m.updateValid() ||
			m.decide() ||
			m.skipRound() ||
			m.propose() ||
			m.prevoteProposal() ||
			m.passOver() ||
			m.precommitPolka() ||
			m.precommitNil() ||
			m.endEmptyRound() ||
			m.awaitPrevotes() ||
			m.awaitPrecommits() ||
			m.askForOwed()
	}
}

// startRound is lines 11 to 13, and 21. The proposer sets the timer too, in case
// its signer refuses or its application is slow.
func (m *Machine) startRound(round int32) {
	m.step = protocols.StepPropose
	m.enterRound(round)
	m.setTimer(protocols.StepPropose, m.timeouts.propose(round))
}

// propose is lines 14 and 19.
func (m *Machine) propose() bool {
	if m.step != protocols.StepPropose || m.proposal != nil || m.proposing != toAsk || m.muted || m.Proposer().Address != m.address {
		return false
	}
	m.proposing = asked
	m.emit(SyncLog{}, m.whatToPropose())
	return true
}

// whatToPropose is lines 15 to 18.
func (m *Machine) whatToPropose() Propose {
	propose := Propose{Round: m.round, POLRound: -1}
	switch {
	case m.valid.Exists() && m.valid.Round < m.round:
		propose.POLRound, propose.ID = m.valid.Round, m.valid.ID
	case m.locked.Exists():
		// After a restart the lock binds us before its block is loaded, and even
		// if its polka was lost with the sign state.
		propose.ID = m.locked.ID
		if id, _ := m.votes.prevoted(m.locked.Round); id == m.locked.ID {
			propose.POLRound = m.locked.Round
		}
	case m.lastCommit != nil:
		propose.LastCommit = m.vettedLastCommit()
	}
	return propose
}

// prevoteProposal is lines 22 to 27 and, with a proof of lock, 28 to 33.
func (m *Machine) prevoteProposal() bool {
	p := m.proposal
	if m.step != protocols.StepPropose || p == nil {
		return false
	}
	if p.POLRound >= 0 {
		if id, ok := m.votes.prevoted(p.POLRound); !ok || id != p.BlockID {
			return false
		}
	}
	checked, invalid := m.verdict(p.BlockID)
	switch {
	case !checked:
		return false
	case invalid != nil:
		m.prevote(chain.BlockID{})
	case m.locked.ID == p.BlockID:
		m.prevote(p.BlockID)
	case m.locked.Round > p.POLRound, m.app == appRejected:
		m.prevote(chain.BlockID{})
	case m.app == appAccepted:
		m.prevote(p.BlockID)
	case m.app == appNotAsked:
		m.app = appAsked
		m.emit(Process{m.round, p.BlockID})
	default:
		return false
	}
	return true
}

// passOver is line 57 at once, for a proposer that is plainly absent. A nil prevote
// is always safe, and whoever has voted at this height is waited for in full.
func (m *Machine) passOver() bool {
	if m.step != protocols.StepPropose || m.proposal != nil {
		return false
	}
	proposer := m.Proposer().Address
	if index, _ := m.state.Validators.IndexOf(proposer); index == m.self || m.votes.latest(index) != nil || !m.isAbsent(proposer) {
		return false
	}
	m.prevote(chain.BlockID{})
	return true
}

// awaitPrevotes is lines 34 and 35.
func (m *Machine) awaitPrevotes() bool {
	if m.step != protocols.StepPrevote || m.prevoteTimer || !m.votes.quorumIsPast(m.round, chain.Prevote) {
		return false
	}
	m.prevoteTimer = true
	m.setTimer(protocols.StepPrevote, m.timeouts.vote(m.round))
	return true
}

// precommitPolka is lines 36 to 41. The quorum and the valid block stand in
// for the round's proposal, which this node may never see.
func (m *Machine) precommitPolka() bool {
	polka := m.votes.polka
	if m.step != protocols.StepPrevote || polka.Round != m.round || !m.isValid(polka.ID) {
		return false
	}
	if !m.mayPrecommit(polka.ID) {
		m.precommit(chain.BlockID{})
		return true
	}
	m.precommit(polka.ID)
	return true
}

// updateValid is lines 42 and 43. It also takes a polka whose votes or block
// came after its round was over: a later valid round never hurts.
func (m *Machine) updateValid() bool {
	polka := m.votes.polka
	if polka.Round <= m.valid.Round || !m.isValid(polka.ID) {
		return false
	}
	m.valid = polka
	return true
}

// precommitNil is lines 44 to 46. It leaves the lock as it is.
func (m *Machine) precommitNil() bool {
	id, ok := m.votes.prevoted(m.round)
	if m.step != protocols.StepPrevote || !ok || !id.IsZero() {
		return false
	}
	m.precommit(chain.BlockID{})
	return true
}

// endEmptyRound is line 65 at once, for a round without a proposal. A quorum of nil
// prevotes rules out a polka, so the wait would protect nothing. A round whose block
// was refused keeps it, or a chain that refuses every block would race through rounds.
func (m *Machine) endEmptyRound() bool {
	id, ok := m.votes.prevoted(m.round)
	if m.step == protocols.StepCommit || m.proposal != nil || !ok || !id.IsZero() || !m.votes.quorumIsPast(m.round, chain.Precommit) {
		return false
	}
	m.emit(Missed{m.Proposer().Address})
	m.startRound(m.round + 1)
	return true
}

// awaitPrecommits is lines 47 and 48. A quorum of nil precommits waits too, which gives
// a late polka the time to reach the next proposer.
func (m *Machine) awaitPrecommits() bool {
	if m.step == protocols.StepCommit || m.precommitTimer || !m.votes.quorumIsPast(m.round, chain.Precommit) {
		return false
	}
	m.precommitTimer = true
	m.setTimer(protocols.StepPrecommit, m.timeouts.vote(m.round))
	return true
}

// decide is lines 49 to 54. Rounds stop at the quorum, and the commit follows
// once the block is here.
func (m *Machine) decide() bool {
	decision := m.votes.decision
	if !decision.Exists() || m.finished {
		return false
	}
	if m.step != protocols.StepCommit {
		m.owesPrecommit = decision.Round == m.round && m.step < protocols.StepPrecommit
		m.step = protocols.StepCommit
		return true
	}
	checked, invalid := m.verdict(decision.ID)
	if !checked {
		return false
	}
	if invalid != nil {
		m.finished = true
		m.emit(Halt{fmt.Errorf("the network decided block %s at height %d, which this node holds invalid: %w",
			decision.ID.Hash, m.Height(), invalid)})
		return true
	}
	if m.owesPrecommit && m.mayPrecommit(decision.ID) {
		// The quorum proves the polka. Without this vote, the slowest
		// validator would be absent from every commit.
		m.owesPrecommit = false
		m.owe(chain.Precommit, m.round, decision.ID)
	}
	if m.lingers() {
		return false
	}
	m.finished = true
	m.emit(Commit{m.Votes(decision.Round, chain.Precommit).Commit()})
	return true
}

// skipRound is lines 55 and 56.
func (m *Machine) skipRound() bool {
	if m.step == protocols.StepCommit || m.votes.skipRound <= m.round {
		return false
	}
	m.startRound(m.votes.skipRound)
	return true
}

// onTimeout is lines 57 to 67, and the end of our own waits.
func (m *Machine) onTimeout(t Timeout) {
	switch {
	case t.Round != m.round:
	case t.Step == retryStep:
		m.retry()
	case t.Step == protocols.StepCommit:
		m.extensions.waitIsOver = true
	case m.step == protocols.StepCommit:
	case t.Step == protocols.StepPrecommit:
		m.startRound(m.round + 1)
	case t.Step != m.step:
	case t.Step == protocols.StepNewHeight:
		m.startRound(0)
	case t.Step == protocols.StepPropose && m.app != appAsked:
		// Once the application has the block, its answer ends the step.
		m.prevote(chain.BlockID{})
	case t.Step == protocols.StepPrevote:
		m.precommit(chain.BlockID{})
	}
}

func (m *Machine) prevote(id chain.BlockID) {
	m.step, m.prevoted = protocols.StepPrevote, id
	m.owe(chain.Prevote, m.round, id)
}

func (m *Machine) precommit(id chain.BlockID) {
	m.step = protocols.StepPrecommit
	if !id.IsZero() {
		m.locked = Choice{m.round, id}
	}
	m.owe(chain.Precommit, m.round, id)
}

package voting

import (
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// The rules choose our votes whether or not they can be signed just then. A vote
// stays owed while its round lasts, since the others may be waiting for it.

// errand is how far a request to the signer has come. One that the sign state refuses stays asked.
type errand uint8

const (
	toAsk errand = iota
	asked
	deferred // until the retry timer runs out
)

type owedVote struct {
	slot
	id     chain.BlockID
	errand errand
}

// Mute stops or resumes the requests for signatures. Those under way are made
// again afterwards, since the signer refuses them for the same cause.
func (m *Machine) Mute(muted bool) {
	if m.muted == muted {
		return
	}
	if m.muted = muted; muted {
		m.reopen(asked)
	}
	m.settle()
}

// Deferred says that a remote key has not signed a Propose or a SignVote. Even a
// refusal may pass, since signers report their own faults in the same way.
func (m *Machine) Deferred(request Effect, wasRefused bool) {
	pause := retryInterval
	if wasRefused {
		pause = refusalPause
	}
	switch r := request.(type) {
	case Propose:
		if r.Round == m.round {
			m.putOff(&m.proposing, pause)
		}
	case SignVote:
		for _, o := range m.owed {
			if o.slot == (slot{r.Round, r.Type}) {
				m.putOff(&o.errand, pause)
			}
		}
	}
}

// Overtaken leaves a round that the key has left. A signer recalls no proposal, so
// a proposer without its log restarts too early, where the others may wait for a
// vote that it can no longer sign. Its vote in a later round stands in for that.
func (m *Machine) Overtaken(round int32) {
	if round == m.round && m.step != protocols.StepCommit {
		m.startRound(round + 1)
		m.settle()
	}
}

func (m *Machine) putOff(e *errand, pause time.Duration) {
	if *e = deferred; !m.retryTimer {
		m.retryTimer = true
		m.setTimer(retryStep, pause)
	}
}

func (m *Machine) retry() {
	m.retryTimer = false
	m.reopen(deferred)
}

func (m *Machine) reopen(from errand) {
	if m.proposing == from && m.step == protocols.StepPropose {
		m.proposing = toAsk
	}
	for _, o := range m.owed {
		if o.errand == from {
			o.errand = toAsk
		}
	}
}

// KeepToPrevote rules out a precommit for one block after a prevote for another in
// its round. TMKMS takes that for a double vote, and the others may be waiting for
// a precommit of ours. One for nil is always safe.
func (m *Machine) KeepToPrevote() { m.keepsToPrevote = true }

func (m *Machine) mayPrecommit(id chain.BlockID) bool {
	return !m.keepsToPrevote || m.prevoted.IsZero() || m.prevoted == id
}

// keepToLock withdraws a prevote that was chosen before the lock was known, and breaks it.
func (m *Machine) keepToLock() {
	if m.proposal != nil && m.proposal.POLRound >= m.locked.Round {
		return
	}
	for _, o := range m.owed {
		if o.voteType == chain.Prevote && o.round > m.locked.Round && o.id != m.locked.ID {
			o.id = chain.BlockID{}
		}
	}
}

func (m *Machine) owe(t chain.VoteType, round int32, id chain.BlockID) {
	if m.self >= 0 {
		m.owed = append(m.owed, &owedVote{slot: slot{round, t}, id: id})
		m.askForOwed()
	}
}

// askForOwed sets the order of writes around a vote. What led to it is durable first,
// and all other writing is done while votes travel. So a block is stored after its
// prevote, and always before its precommit.
func (m *Machine) askForOwed() (fired bool) {
	for _, o := range m.owed {
		// After a restart the block may be gone, and only it can give an extension.
		lacksBlock := m.isExtended(o.voteType, o.id) && !m.isValid(o.id)
		if o.errand != toAsk || m.muted || m.finished || lacksBlock {
			continue
		}
		o.errand, fired = asked, true
		vote := SignVote{Type: o.voteType, Round: o.round, ID: o.id}
		if o.voteType == chain.Precommit {
			vote.Polka = m.votes.proof(o.round, o.id)
			m.store(o.id)
		}
		if m.hasDurableCause(vote) {
			m.emit(vote, SyncLog{})
		} else {
			m.emit(SyncLog{}, vote)
		}
		m.store(o.id)
	}
	return fired
}

// hasDurableCause reports whether a vote needs nothing more from the log. A precommit
// takes its polka along, and a new block's proposal was synced while the block came.
func (m *Machine) hasDurableCause(vote SignVote) bool {
	if vote.Type == chain.Precommit {
		return len(vote.Polka) > 0
	}
	return vote.Round == m.round && m.isProposalSynced && m.proposal.POLRound < 0
}

func (m *Machine) store(id chain.BlockID) {
	if m.isValid(id) && !m.stored[id] {
		m.stored[id] = true
		m.emit(StoreBlock{id})
	}
}

package voting

import (
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// Memory is what a node knew of a height when it stopped.
type Memory struct {
	// Log holds the proposals and votes that it had taken in.
	Log []protocols.Message
	// Signed holds the signer's record: the lock, and the last round's votes.
	Signed []chain.Vote
	// Proof holds the prevotes behind that lock.
	Proof []*chain.Vote
}

// IsEmpty reports whether the node had done nothing at the height.
func (m Memory) IsEmpty() bool { return len(m.Log) == 0 && len(m.Signed) == 0 }

// Restore takes the place of Start when the memory is not empty.
//
// It rebuilds the state from facts instead of replaying decisions: the round,
// step and lock follow from what was signed, and the rules derive the rest
// from the logged votes. So a node never contradicts its signer, even with
// another release's log, or none.
func (m *Machine) Restore(memory Memory) {
	var round int32
	own := slices.Clone(memory.Signed)
	votes := slices.Clone(memory.Proof)
	var proposal *chain.Proposal
	for _, message := range memory.Log {
		switch message := message.(type) {
		case protocols.Proposal:
			proposal = message.Proposal
			round = max(round, proposal.Round)
		case protocols.Vote:
			votes = append(votes, message.Vote)
			if m.isOurs(message.Vote) {
				own = append(own, *message.Vote)
			}
		}
	}
	for _, v := range own {
		round = max(round, v.Round)
	}

	m.enterRound(round)
	if proposal != nil && proposal.Round == round {
		m.proposal = proposal
	}
	// Twice, since a validator's second vote counts only after enough first ones.
	for _, v := range slices.Concat(votes, votes) {
		if v.Round > round {
			m.votes.hold(v)
		} else {
			m.votes.count(v)
		}
	}
	for _, v := range own {
		m.recall(&v)
	}
	for _, v := range memory.Signed {
		// The signer got further than the log: have the same vote again.
		if !m.votes.has(slot{v.Round, v.Type}, m.self) {
			m.owe(v.Type, v.Round, v.BlockID)
		}
	}
	if m.step == protocols.StepNewHeight {
		m.startRound(round)
	}
	m.settle()
}

// Conclude ends the height on a node that will execute no more blocks. Rounds stop, and
// nothing more is asked of the signer or the application. The commit, unless it is nil,
// is a verified one of this height, and is kept for peers.
func (m *Machine) Conclude(commit *chain.Commit) {
	m.finished, m.step = true, protocols.StepCommit
	if commit == nil {
		return
	}
	m.enterRound(max(m.round, commit.Round))
	for range 2 { // as in Restore
		for i := range commit.Signatures {
			if v := commit.Vote(i); v != nil {
				m.votes.count(v)
			}
		}
	}
}

// recall takes up the step and the lock that a vote of ours implies.
func (m *Machine) recall(v *chain.Vote) {
	m.owed = slices.DeleteFunc(m.owed, func(o *owedVote) bool { return o.slot == slot{v.Round, v.Type} })
	step := protocols.StepPrevote
	if v.Type == chain.Precommit {
		step = protocols.StepPrecommit
		if !v.BlockID.IsZero() && v.Round > m.locked.Round {
			m.locked = Choice{v.Round, v.BlockID}
			m.keepToLock()
		}
	}
	if v.Round == m.round {
		m.step = max(m.step, step)
		if v.Type == chain.Prevote {
			m.prevoted = v.BlockID
		}
	}
}

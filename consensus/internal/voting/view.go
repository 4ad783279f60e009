package voting

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// State is the chain before this height.
func (m *Machine) State() chain.State { return m.state }

// Height is the height being decided.
func (m *Machine) Height() int64 { return m.state.Height() }

// Round is the current round.
func (m *Machine) Round() int32 { return m.round }

// Step is the current step as peers and clients know it.
func (m *Machine) Step() protocols.Step {
	switch {
	case m.step == protocols.StepPrevote && m.prevoteTimer:
		return protocols.StepPrevoteWait
	case m.step == protocols.StepPrecommit && m.precommitTimer:
		return protocols.StepPrecommitWait
	}
	return m.step
}

// Proposer is the current round's proposer.
func (m *Machine) Proposer() chain.Validator { return m.rotation.Proposer() }

// CurrentProposal is the current round's proposal, or nil.
func (m *Machine) CurrentProposal() *chain.Proposal { return m.proposal }

// IsChecked reports whether there is a verdict on a block.
func (m *Machine) IsChecked(id chain.BlockID) bool {
	checked, _ := m.verdict(id)
	return checked
}

// Objection is why a block of this height was last found invalid, or nil.
func (m *Machine) Objection() error { return m.objection }

// Self is this node's index among the validators, or -1.
func (m *Machine) Self() int { return m.self }

// CanBlock reports whether no quorum can form without this node.
func (m *Machine) CanBlock() bool { return 3*m.ownPower() >= m.state.Validators.TotalPower() }

// DecidesAlone reports whether this node is a quorum by itself.
func (m *Machine) DecidesAlone() bool { return m.IsQuorum(func(i int) bool { return i == m.self }) }

// IsQuorum reports whether some validators have over two thirds of the power.
func (m *Machine) IsQuorum(includes func(validator int) bool) bool {
	return m.votes.isQuorum(includes)
}

func (m *Machine) ownPower() int64 {
	if m.self < 0 {
		return 0
	}
	return m.state.Validators.At(m.self).Power
}

// SawDecision reports whether the node was there as the height was decided. One
// that catches up is sent only the precommits.
func (m *Machine) SawDecision() bool {
	if prevotes := m.Votes(m.votes.decision.Round, chain.Prevote); prevotes != nil {
		for i := range prevotes.Voters().All() {
			if i != m.self {
				return true
			}
		}
	}
	return false
}

// Locked is the block of our latest precommit.
func (m *Machine) Locked() Choice { return m.locked }

// Valid is the block that we would propose.
func (m *Machine) Valid() Choice { return m.valid }

// Polka is the latest block with a quorum of prevotes, held or not.
func (m *Machine) Polka() Choice { return m.votes.polka }

// Decision is the block with a quorum of precommits, held or not.
func (m *Machine) Decision() Choice { return m.votes.decision }

// Votes returns a round's counted votes, or nil. The caller must not add to it.
func (m *Machine) Votes(round int32, t chain.VoteType) *chain.VoteSet {
	return m.votes.sets[slot{round, t}]
}

// LatestVote is a validator's vote of the highest round, or nil.
func (m *Machine) LatestVote(validator int) *chain.Vote { return m.votes.latest(validator) }

// LastCommit returns the precommits that decided the previous height, or nil.
// The caller must not add to it.
func (m *Machine) LastCommit() *chain.VoteSet { return m.lastCommit }

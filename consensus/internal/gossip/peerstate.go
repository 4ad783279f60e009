package gossip

import (
	"cmp"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// PeerRoundState is where a peer is, and which votes it is known to hold. A
// bit array is empty until it is first needed.
type PeerRoundState struct {
	Height    int64 // 0 until the peer has said
	Round     int32
	Step      protocols.Step
	StartTime time.Time // of its height, by our clock

	Proposal         bool // it has a proposal for its round
	ProposalBlockID  chain.BlockID
	ProposalPOLRound int32
	ProposalPOL      chain.Bits

	Prevotes   chain.Bits
	Precommits chain.Bits

	LastCommitRound int32
	LastCommit      chain.Bits

	// The round that decided the peer's height, once we know of one.
	CatchupCommitRound int32
	CatchupCommit      chain.Bits

	// Our round, while the peer is in an earlier one. It may not keep these
	// votes, so they are sent again when it gets there.
	aheadRound int32
	ahead      [2]chain.Bits
}

func newPeerRoundState() PeerRoundState {
	return PeerRoundState{Round: -1, ProposalPOLRound: -1, LastCommitRound: -1, CatchupCommitRound: -1, aheadRound: -1}
}

// applyNewRoundStep ignores a message that is not news.
func (s *PeerRoundState) applyNewRoundStep(m protocols.NewRoundStep, now time.Time) {
	if cmp.Or(cmp.Compare(m.Height, s.Height), cmp.Compare(m.Round, s.Round), cmp.Compare(m.Step, s.Step)) <= 0 {
		return
	}
	old := *s
	if m.Height != old.Height || m.Round != old.Round {
		*s = newPeerRoundState()
		s.Height, s.Round, s.LastCommitRound = m.Height, m.Round, m.LastCommitRound
		switch {
		case m.Height == old.Height:
			s.LastCommitRound, s.LastCommit = old.LastCommitRound, old.LastCommit
			s.CatchupCommitRound, s.CatchupCommit = old.CatchupCommitRound, old.CatchupCommit
			if m.Round == old.CatchupCommitRound {
				s.Precommits = old.CatchupCommit.Clone()
			}
		case m.Height == old.Height+1 && m.LastCommitRound == old.Round:
			s.LastCommit = old.Precommits
		}
	}
	const year = 365 * 24 * 60 * 60 // keeps a lie from overflowing
	s.Step = m.Step
	s.StartTime = now.Add(-time.Duration(min(max(m.SecondsSinceStartTime, 0), year)) * time.Second)
}

func (s *PeerRoundState) applyProposal(p *chain.Proposal) {
	if s.Height != p.Height || s.Round != p.Round || s.Proposal {
		return
	}
	s.Proposal = true
	if s.ProposalBlockID.IsZero() { // else NewValidBlock has named a better one
		s.ProposalBlockID = p.BlockID
	}
	s.ProposalPOLRound, s.ProposalPOL = p.POLRound, chain.Bits{}
}

// applyNewValidBlock reports whether the message is about the peer's round.
func (s *PeerRoundState) applyNewValidBlock(m protocols.NewValidBlock) bool {
	if s.Height != m.Height || s.Round != m.Round && !m.IsCommit {
		return false
	}
	s.ProposalBlockID = m.BlockID
	return true
}

// applyProposalPOL only adds to the record, or a peer could have the whole
// proof sent again for each such message.
func (s *PeerRoundState) applyProposalPOL(m protocols.ProposalPOL) {
	if s.Height == m.Height && s.ProposalPOLRound == m.POLRound {
		s.ProposalPOL = m.Prevotes.Or(s.ProposalPOL)
	}
}

// expectCommit starts tracking the precommits of the round that decided the
// peer's height.
func (s *PeerRoundState) expectCommit(round int32) {
	if s.CatchupCommitRound != round {
		s.CatchupCommitRound, s.CatchupCommit = round, chain.Bits{}
	}
}

// expectAhead starts tracking the votes of a round that the peer has not reached.
func (s *PeerRoundState) expectAhead(round int32) {
	if s.aheadRound != round {
		s.aheadRound, s.ahead = round, [2]chain.Bits{}
	}
}

// known returns the record of which of a round's votes the peer holds, or nil
// if none is kept for that round.
func (s *PeerRoundState) known(height int64, round int32, t chain.VoteType, validators int) *chain.Bits {
	var bits *chain.Bits
	switch {
	case height == s.Height-1 && round == s.LastCommitRound && t == chain.Precommit:
		bits = &s.LastCommit
	case height != s.Height:
		return nil
	case round == s.Round && t == chain.Prevote:
		bits = &s.Prevotes
	case round == s.Round:
		bits = &s.Precommits
	case round == s.CatchupCommitRound && t == chain.Precommit:
		bits = &s.CatchupCommit
	case round == s.ProposalPOLRound && t == chain.Prevote:
		bits = &s.ProposalPOL
	case round == s.aheadRound:
		bits = &s.ahead[t-chain.Prevote]
	default:
		return nil
	}
	if bits.Len() != validators {
		*bits = chain.NewBits(validators)
	}
	return bits
}

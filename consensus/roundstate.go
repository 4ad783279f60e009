package consensus

import (
	"context"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/protocols"
)

// maxRoundsShown bounds a RoundState at a height that has taken many rounds.
const maxRoundsShown = 64

// RoundState is a copy of all that a node knows of the current height.
type RoundState struct {
	State     chain.State // before this height
	Round     int32
	Step      protocols.Step
	StartTime time.Time // when the node reached the height
	Proposer  chain.Validator
	Proposal  *chain.Proposal // nil until one has come
	Objection error           // why a block of this height was last found invalid, if one was

	// A round is -1 where there is no such block.
	LockedRound, ValidRound, CommitRound int32
	LockedBlock, ValidBlock              chain.BlockID

	Rounds     []RoundVotes  // the latest 64, oldest first
	LastCommit []*chain.Vote // by index in State.LastValidators; nil where missing
	Peers      []PeerRoundState
	Square     Square
}

// Square is how the rows of the block in transit have come or, between blocks,
// those of the last one. Its height is 0 if there is neither.
type Square struct {
	Height   int64
	Data     chain.DataID
	DataRows int
	// Each has a bit for every row. Both are clear on the block's proposer.
	FromPeers, FromMempool chain.Bits
	Complete               bool
}

// RoundVotes holds a round's votes by validator index, with nil where missing.
type RoundVotes struct {
	Round                int32
	Prevotes, Precommits []*chain.Vote
}

// PeerRoundState is where a peer is, and what it is known to hold there. A round
// is -1, and a bit array empty, where nothing is known.
type PeerRoundState struct {
	ID        peer.ID
	Height    int64
	Round     int32
	Step      protocols.Step
	StartTime time.Time

	Proposal         bool
	ProposalBlockID  chain.BlockID
	ProposalRows     chain.Bits
	ProposalPOLRound int32
	ProposalPOL      chain.Bits

	Prevotes, Precommits chain.Bits
	LastCommitRound      int32
	LastCommit           chain.Bits
	CatchupCommitRound   int32
	CatchupCommit        chain.Bits
}

// RoundState asks the running engine for a copy of its state.
func (e *Engine) RoundState(ctx context.Context) (RoundState, error) {
	answer := make(chan RoundState, 1)
	inbox := e.inbox
	for {
		select {
		case inbox <- func() { answer <- e.roundState() }:
			inbox = nil
		case state := <-answer:
			return state, nil
		case <-e.stopped:
			return RoundState{}, errors.New("consensus has stopped")
		case <-ctx.Done():
			return RoundState{}, ctx.Err()
		}
	}
}

func (e *Engine) roundState() RoundState {
	m, g := e.replica.Core().Machine(), e.replica.Core().Gossip()
	state := RoundState{
		State: m.State(), Round: m.Round(), Step: m.Step(), StartTime: g.HeightStart(),
		Proposer: m.Proposer(), Proposal: m.CurrentProposal(), Objection: m.Objection(),
		LockedRound: m.Locked().Round, ValidRound: m.Valid().Round, CommitRound: m.Decision().Round,
		LockedBlock: m.Locked().ID, ValidBlock: m.Valid().ID,
	}
	p := g.Progress()
	state.Square = Square{p.Height, p.Data, p.DataRows, p.Received, p.LaidOut, p.Done}
	validators := state.State.Validators.Len()
	for round := max(m.Round()-maxRoundsShown+1, 0); round <= m.Round(); round++ {
		state.Rounds = append(state.Rounds, RoundVotes{
			round, listVotes(m.Votes(round, chain.Prevote), validators), listVotes(m.Votes(round, chain.Precommit), validators),
		})
	}
	if last := m.LastCommit(); last != nil {
		state.LastCommit = listVotes(last, last.Len())
	}
	g.Peers(func(id gossip.PeerID, s *gossip.PeerRoundState) {
		state.Peers = append(state.Peers, PeerRoundState{
			ID: e.peers[id].ID(), Height: s.Height, Round: s.Round, Step: s.Step, StartTime: s.StartTime,
			Proposal: s.Proposal, ProposalBlockID: s.ProposalBlockID, ProposalRows: g.PeerRows(id, s.ProposalBlockID),
			ProposalPOLRound: s.ProposalPOLRound, ProposalPOL: s.ProposalPOL.Clone(),
			Prevotes: s.Prevotes.Clone(), Precommits: s.Precommits.Clone(),
			LastCommitRound: s.LastCommitRound, LastCommit: s.LastCommit.Clone(),
			CatchupCommitRound: s.CatchupCommitRound, CatchupCommit: s.CatchupCommit.Clone(),
		})
	})
	return state
}

func listVotes(set *chain.VoteSet, validators int) []*chain.Vote {
	votes := make([]*chain.Vote, validators)
	if set != nil {
		for i := range set.Voters().All() {
			votes[i] = set.Vote(i)
		}
	}
	return votes
}

package consensus

import (
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/core"
)

// Event is news of the round in progress. Steps that pass within one batch of
// inputs are reported as one.
type Event struct {
	// Kind is CometBFT's name for it: NewRoundStep, NewRound, CompleteProposal,
	// Polka, Lock, Relock, ValidBlock, TimeoutPropose, TimeoutWait or Vote.
	Kind   string
	Height int64
	Round  int32
	Step   string

	Proposer      chain.Address // of NewRound
	ProposerIndex int
	BlockID       chain.BlockID // of CompleteProposal
	Vote          *chain.Vote   // of Vote
	ProposalTime  time.Time     // of CompleteProposal
}

func (r runtime) Publish(e core.Event) {
	if r.onEvent != nil {
		r.onEvent(Event{string(e.Kind), e.Height, e.Round, e.Step.String(), e.Proposer, e.ProposerIndex, e.BlockID, e.Vote, e.ProposalTime})
	}
}

package voting

import (
	"time"

	"github.com/rowcast/rowcast/protocols"
)

// Timeouts grow with the round, so that they come to exceed any network's delay.
type Timeouts struct {
	Propose, ProposeDelta time.Duration
	Vote, VoteDelta       time.Duration
	// BlockInterval is the time from one height's start to the next one's.
	BlockInterval time.Duration
}

// Timeout names a timer by the step that it ends.
type Timeout struct {
	Round int32
	Step  protocols.Step
}

func (t Timeouts) propose(round int32) time.Duration {
	return t.Propose + time.Duration(round)*t.ProposeDelta
}

func (t Timeouts) vote(round int32) time.Duration {
	return t.Vote + time.Duration(round)*t.VoteDelta
}

// grace is the least time that late precommits get to join the last commit.
func (t Timeouts) grace() time.Duration { return t.BlockInterval / 10 }

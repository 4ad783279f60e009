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

// linger is the least time that they get when the block's execution waits for them.
func (t Timeouts) linger() time.Duration { return max(t.grace(), 100*time.Millisecond) }

// retryInterval is how often a signer that is out of reach is asked again.
const retryInterval = 100 * time.Millisecond

// refusalPause is the same for one that refuses, which fills its log each time.
const refusalPause = time.Second

// retryStep names that timer. The machine is never in this step.
const retryStep = protocols.StepNewRound

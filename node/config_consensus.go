package node

import (
	"time"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/home/settings"
)

// ConsensusConfig is the [consensus] section.
type ConsensusConfig struct {
	BlockInterval       time.Duration
	TimeoutPropose      time.Duration
	TimeoutProposeDelta time.Duration
	TimeoutVote         time.Duration
	TimeoutVoteDelta    time.Duration
	Hints               bool
	EmptyBlocks         bool
}

func defaultConsensus() ConsensusConfig {
	timeouts := consensus.DefaultTimeouts()
	return ConsensusConfig{
		BlockInterval:       timeouts.BlockInterval,
		TimeoutPropose:      timeouts.Propose,
		TimeoutProposeDelta: timeouts.ProposeDelta,
		TimeoutVote:         timeouts.Vote,
		TimeoutVoteDelta:    timeouts.VoteDelta,
		Hints:               true,
		EmptyBlocks:         true,
	}
}

func (c *ConsensusConfig) table() settings.Table {
	return settings.Table{
		settings.Key("consensus.block_interval", "The time between blocks. \"0s\" makes them as fast as the network can.",
			settings.Duration(&c.BlockInterval, 0)),
		settings.Key("consensus.empty_blocks", "If false, a block waits for a transaction, unless the last one changed the app hash.\nIt takes effect when every validator has it.",
			settings.Bool(&c.EmptyBlocks)),
		settings.Key("consensus.timeout_propose", "How long to wait for a proposed block in the first round of a height.",
			settings.Duration(&c.TimeoutPropose, time.Millisecond)),
		settings.Key("consensus.timeout_propose_delta", "What each further round adds to that, so that a slow network gets through.",
			settings.Duration(&c.TimeoutProposeDelta, time.Millisecond)),
		settings.Key("consensus.timeout_vote", "How long to wait for more votes when two thirds have voted but disagree.",
			settings.Duration(&c.TimeoutVote, time.Millisecond)),
		settings.Key("consensus.timeout_vote_delta", "What each further round adds to that.",
			settings.Duration(&c.TimeoutVoteDelta, time.Millisecond)),
		settings.Key("consensus.hints", "Whether to make blocks from transactions in the mempool, and help peers to.\nWithout, every block is downloaded whole.",
			settings.Bool(&c.Hints)),
	}
}

func (c *ConsensusConfig) timeouts() consensus.Timeouts {
	return consensus.Timeouts{
		Propose: c.TimeoutPropose, ProposeDelta: c.TimeoutProposeDelta,
		Vote: c.TimeoutVote, VoteDelta: c.TimeoutVoteDelta,
		BlockInterval: c.BlockInterval,
	}
}

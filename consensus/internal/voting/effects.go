package voting

import (
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// Effect is work that a Machine asks of its driver. Effects other than timers
// must be carried out one at a time and in order: that order is what makes a
// node's inputs and its block durable before a signature leaves it.
type Effect interface{ effect() }

// SetTimer asks for a call of Machine.Timeout.
type SetTimer struct {
	Timeout Timeout
	After   time.Duration
}

// Missed is news that a proposer has let its turn pass.
type Missed struct{ Proposer chain.Address }

// Log appends a proposal or a vote to the write-ahead log.
type Log struct{ Message protocols.Message }

// SyncLog makes everything logged so far durable.
type SyncLog struct{}

// StoreBlock makes a checked block durable.
type StoreBlock struct{ ID chain.BlockID }

// Propose asks for a signed proposal, of a new block if ID is zero. The answer
// goes to Machine.Proposal, or to Machine.Deferred.
type Propose struct {
	Round      int32
	POLRound   int32
	ID         chain.BlockID
	LastCommit *chain.Commit // for a new block, with its extensions; nil at the initial height
}

// Process asks the application for its view of a valid block. The answer goes
// to Machine.Processed.
type Process struct {
	Round int32
	ID    chain.BlockID
}

// Vet asks the application about a precommit's extension. The answer goes to
// Machine.Vetted.
type Vet struct{ Vote *chain.Vote }

// SignVote asks for our signed vote. The answer goes to Machine.Vote, or to
// Machine.Deferred.
type SignVote struct {
	Type  chain.VoteType
	Round int32
	ID    chain.BlockID
	Polka []*chain.Vote // behind a precommit for a block, if we hold it; to be made durable first
}

// Commit stores and executes the decided block. It ends the height.
type Commit struct{ Commit *chain.Commit }

// Halt stops the node: the network has decided a block that it holds invalid.
type Halt struct{ Cause error }

func (SetTimer) effect()   {}
func (Missed) effect()     {}
func (Log) effect()        {}
func (SyncLog) effect()    {}
func (StoreBlock) effect() {}
func (Propose) effect()    {}
func (Process) effect()    {}
func (Vet) effect()        {}
func (SignVote) effect()   {}
func (Commit) effect()     {}
func (Halt) effect()       {}

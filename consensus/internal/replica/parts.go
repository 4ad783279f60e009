package replica

import (
	"context"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/core"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// Runtime is a replica's clock, workers and network. None of its methods blocks.
type Runtime interface {
	Now() time.Time
	// Start queues a job. The jobs of one lane run one at a time, in order,
	// and their results reach the loop in that order.
	Start(Lane, Job)
	Send(gossip.PeerID, protocols.Message)
	// SendData sends what load returns, if anything, in order with the other
	// messages of the data channel.
	SendData(to gossip.PeerID, load func() protocols.Message)
	// Expel ends a session for its peer's fault.
	Expel(gossip.PeerID, error)
	Publish(core.Event)
}

// Job runs outside the loop. The function that it returns, if any, runs on the
// loop. An error stops the node, and no later job of the lane may run.
type Job func(context.Context) (then func(), err error)

// Lane is a queue of jobs. A slow one does not hold up the others.
type Lane int

const (
	// OrderedLane has the log, the signer, store writes and the application.
	// It gets a few jobs for each vote that may count, so honest rounds bound it.
	OrderedLane Lane = iota
	// CheckLane rebuilds blocks, at most two a round.
	CheckLane
	// LoadLane reads the store for lagging peers, one job a peer at most.
	LoadLane
	// KeyLane waits for a remote key, for one signature at a time.
	KeyLane
	// Lanes is their number.
	Lanes
)

// Store is what consensus needs of a datastore.Store.
type Store interface {
	SaveBlock(block *chain.Block, dataRows []rowset.Row) error
	SaveCommit(*chain.Commit) error
	Sync() error
	Candidate(height int64, id chain.BlockID) (*chain.Head, []rowset.Row, error)
	Commit(height int64) (*chain.Commit, error)
	Head(height int64) (*chain.Head, error)
	Meta(height int64) (datastore.Meta, error)
	Row(height int64, data chain.DataID, index int) (rowset.Row, error)
	Validators(height int64) (*chain.ValidatorSet, error)
}

// Log is the write-ahead log.
type Log interface {
	Append(height int64, record []byte)
	Sync() error
}

// Signer holds a validator's key, and never signs two things for one step. If
// it is a signing.Record too, the replica also guards against what that has missed.
type Signer interface {
	PubKey() chain.PubKey
	// SignProposal and SignVote fill in the signature once it is durable, or
	// fail with chain.ErrSignRefused. Any other error stops the node.
	SignProposal(*chain.Proposal) error
	SignVote(v *chain.Vote, extend bool) error
	// Recall returns the latest precommit for a block at a height, and the
	// votes of the last round in which it voted there.
	Recall(height int64) []chain.Vote
}

// Mempool holds transactions that a block may turn out to have. It is called
// from the loop and the lanes at once, and only Drain waits.
type Mempool interface {
	// Scan visits each transaction. tx may be kept, and hash may not.
	Scan(visit func(hash *chain.Hash, tx []byte))
	Has(hash chain.Hash) bool
	// Stock is the bytes of those that it holds or has asked for.
	Stock() int64
	// Yield stops it asking peers for transactions, for a while at most.
	Yield() (resume func())
	// Drain waits for those that it has asked for.
	Drain(context.Context)
	// Hold stops it asking for these until their height is decided.
	Hold(height int64, hashes []chain.Hash)
}

// Executor is the application as consensus sees it. Its methods are called one
// at a time, and an error stops the node.
type Executor interface {
	// Prepare chooses a new block's transactions and evidence. lastCommit goes into
	// the block, and extended is the same commit with its extensions.
	Prepare(ctx context.Context, state chain.State, lastCommit, extended *chain.Commit, proposer chain.Address) ([][]byte, []*chain.Evidence, error)
	// CheckEvidence says why the block after state may not have this evidence.
	// It alone may be called while another method runs.
	CheckEvidence(state chain.State, list []*chain.Evidence) (invalid, err error)
	// ReportConflict takes two verified votes of one validator for one step.
	ReportConflict(first, second *chain.Vote) error
	Process(ctx context.Context, state chain.State, block *chain.Block) (accept bool, err error)
	ExtendVote(ctx context.Context, state chain.State, block *chain.Block) ([]byte, error)
	VerifyExtension(ctx context.Context, vote *chain.Vote) (accept bool, err error)
	// Apply executes a block that is durable together with its commit.
	Apply(ctx context.Context, state chain.State, block *chain.Block, commit *chain.Commit) (chain.State, error)
}

// syncingExecutor is an Executor that may spare consensus a sync.
type syncingExecutor interface {
	// SyncsStore reports whether Apply itself makes the block and its commit durable,
	// before the application commits and before anyone is told of the block.
	SyncsStore() bool
}

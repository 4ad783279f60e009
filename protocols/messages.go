package protocols

import (
	"fmt"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols/pb"
	"github.com/rowcast/rowcast/rowset"
)

// Message is one of the consensus messages below. Once sent or received, a
// message and everything it points to are read-only.
type Message interface {
	channel() channel
	// validate checks all that needs no knowledge of the chain.
	validate() error
	envelope() *pb.Envelope
}

// Step is how far a node has come in a round. The values are Tendermint's.
type Step uint8

// The steps, in the order that a node passes them.
const (
	StepNewHeight Step = iota + 1
	StepNewRound
	StepPropose
	StepPrevote
	StepPrevoteWait
	StepPrecommit
	StepPrecommitWait
	StepCommit
)

func (s Step) String() string {
	if s < StepNewHeight || s > StepCommit {
		return fmt.Sprintf("Step(%d)", uint8(s))
	}
	return [...]string{
		"NewHeight", "NewRound", "Propose", "Prevote", "PrevoteWait", "Precommit", "PrecommitWait", "Commit",
	}[s-StepNewHeight]
}

// NewRoundStep says where the sender is.
type NewRoundStep struct {
	Height                int64
	Round                 int32
	Step                  Step
	SecondsSinceStartTime int64
	LastCommitRound       int32 // -1 at the initial height
	Warm                  bool  // its mempool has held enough of recent blocks for a Hint to pay
	// KeepsEarly says that it keeps messages that come a height early, and has kept
	// all that the receiver sent for this height.
	KeepsEarly bool
}

// NewValidBlock says that the sender has seen a quorum for a block, and which
// of its rows it holds. It is unsigned, so it never makes a node fetch.
type NewValidBlock struct {
	Height   int64
	Round    int32
	BlockID  chain.BlockID
	Rows     chain.Bits
	IsCommit bool
}

// Proposal carries a signed proposal, and as much of its block as is cheaper
// to push than to ask for.
type Proposal struct {
	Proposal  *chain.Proposal
	Head      *chain.Head // optional
	Following chain.Bits  // rows sent right after this message
	// HintFollows says the same of a Hint.
	HintFollows bool
}

// ProposalPOL says which prevotes of a proposal's proof-of-lock round the
// sender holds.
type ProposalPOL struct {
	Height   int64
	POLRound int32
	Prevotes chain.Bits
}

// Head answers a WantRows that asked for a block's head.
type Head struct{ Head *chain.Head }

// BlockRow is one row of a square. It names no round: rows outlive them.
type BlockRow struct {
	Height int64
	Data   chain.DataID
	Row    rowset.Row
}

// Vote carries a prevote or a precommit.
type Vote struct{ Vote *chain.Vote }

// Dissent carries a vote of a decided height that was not for the decided block.
// It has no extension and counts for nothing, but may show a double vote.
type Dissent struct{ Vote *chain.Vote }

// SignOfLife says that a validator which the last commits lack is running, at or
// near a height. Nothing vouches for it, and it only has peers wait for that one's proposals.
type SignOfLife struct {
	Validator chain.Address
	Height    int64
}

// RollCall names validators that are said to be still deciding a height, and
// asks the receiver to add its own. It only adds to what was said before.
type RollCall struct {
	Height  int64
	Present chain.Bits
}

// HasVote says that the sender holds a validator's vote.
type HasVote struct {
	Height int64
	Round  int32
	Type   chain.VoteType
	Index  int32
}

// VoteSetMaj23 claims a quorum, and asks which of its votes the receiver holds.
type VoteSetMaj23 struct {
	Height  int64
	Round   int32
	Type    chain.VoteType
	BlockID chain.BlockID
}

// VoteSetBits answers a VoteSetMaj23.
type VoteSetBits struct {
	VoteSetMaj23
	Votes chain.Bits
}

// RelayLater names the validators whose votes reach the sender sooner from
// other peers. It replaces what the sender said before.
type RelayLater struct{ Validators chain.Bits }

// HasRows says what the sender will serve of a block. It replaces what the
// sender said before, so one without Head withdraws the block.
type HasRows struct {
	Height  int64
	BlockID chain.BlockID
	Head    bool
	Rows    chain.Bits
	Done    bool // the sender wants no more rows of this block
	Hint    bool // it has a hint or expects one; once done, it serves transactions too
}

// WantRows asks for parts of a block that the receiver has announced.
type WantRows struct {
	Height  int64
	BlockID chain.BlockID
	Head    bool
	Rows    chain.Bits
	Hint    bool
}

func (NewRoundStep) channel() channel  { return stateChannel }
func (NewValidBlock) channel() channel { return stateChannel }
func (HasVote) channel() channel       { return stateChannel }
func (VoteSetMaj23) channel() channel  { return stateChannel }
func (HasRows) channel() channel       { return stateChannel }
func (WantRows) channel() channel      { return stateChannel }
func (Proposal) channel() channel      { return dataChannel }
func (ProposalPOL) channel() channel   { return dataChannel }
func (Head) channel() channel          { return dataChannel }
func (BlockRow) channel() channel      { return dataChannel }
func (Vote) channel() channel          { return voteChannel }
func (Dissent) channel() channel       { return voteChannel }
func (SignOfLife) channel() channel    { return stateChannel }
func (RollCall) channel() channel      { return voteSetBitsChannel }
func (VoteSetBits) channel() channel   { return voteSetBitsChannel }
func (RelayLater) channel() channel    { return voteSetBitsChannel }

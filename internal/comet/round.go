package comet

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/cometbft/cometbft/libs/bits"
	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/protocols"
)

// CometBFT's own types for the round state hold live vote sets and whole blocks,
// so these mirror their JSON.

type roundSummary struct {
	HeightRoundStep   string              `json:"height/round/step"`
	StartTime         time.Time           `json:"start_time"`
	ProposalBlockHash cmtbytes.HexBytes   `json:"proposal_block_hash"`
	LockedBlockHash   cmtbytes.HexBytes   `json:"locked_block_hash"`
	ValidBlockHash    cmtbytes.HexBytes   `json:"valid_block_hash"`
	Votes             []roundVotes        `json:"height_vote_set"`
	Proposer          types.ValidatorInfo `json:"proposer"`
}

// roundState names its blocks by hash, and leaves null where CometBFT has their content.
type roundState struct {
	Height             int64               `json:"height"`
	Round              int32               `json:"round"`
	Step               uint8               `json:"step"`
	StartTime          time.Time           `json:"start_time"`
	CommitTime         time.Time           `json:"commit_time"`
	Validators         *types.ValidatorSet `json:"validators"`
	Proposal           *types.Proposal     `json:"proposal"`
	ProposalBlock      *struct{}           `json:"proposal_block"`
	ProposalBlockParts *struct{}           `json:"proposal_block_parts"`
	LockedRound        int32               `json:"locked_round"`
	LockedBlock        *struct{}           `json:"locked_block"`
	LockedBlockParts   *struct{}           `json:"locked_block_parts"`
	LockedBlockHash    cmtbytes.HexBytes   `json:"locked_block_hash"`
	ValidRound         int32               `json:"valid_round"`
	ValidBlock         *struct{}           `json:"valid_block"`
	ValidBlockParts    *struct{}           `json:"valid_block_parts"`
	ValidBlockHash     cmtbytes.HexBytes   `json:"valid_block_hash"`
	Votes              []roundVotes        `json:"votes"`
	CommitRound        int32               `json:"commit_round"`
	LastCommit         *voteSet            `json:"last_commit"`
	LastValidators     *types.ValidatorSet `json:"last_validators"`
	TriggeredTimeout   bool                `json:"triggered_timeout_precommit"`
}

type roundVotes struct {
	Round              int32    `json:"round"`
	Prevotes           []string `json:"prevotes"`
	PrevotesBitArray   string   `json:"prevotes_bit_array"`
	Precommits         []string `json:"precommits"`
	PrecommitsBitArray string   `json:"precommits_bit_array"`
}

type voteSet struct {
	Votes      []string `json:"votes"`
	BitArray   string   `json:"votes_bit_array"`
	PeerMaj23s struct{} `json:"peer_maj_23s"`
}

type peerState struct {
	RoundState peerRoundState `json:"round_state"`
	PeerID     string         `json:"peer_id"`
}

type peerRoundState struct {
	Height             int64               `json:"height"`
	Round              int32               `json:"round"`
	Step               uint8               `json:"step"`
	StartTime          time.Time           `json:"start_time"`
	Proposal           bool                `json:"proposal"`
	PartSetHeader      types.PartSetHeader `json:"proposal_block_part_set_header"`
	Parts              *bits.BitArray      `json:"proposal_block_parts"`
	ProposalPOLRound   int32               `json:"proposal_pol_round"`
	ProposalPOL        *bits.BitArray      `json:"proposal_pol"`
	Prevotes           *bits.BitArray      `json:"prevotes"`
	Precommits         *bits.BitArray      `json:"precommits"`
	LastCommitRound    int32               `json:"last_commit_round"`
	LastCommit         *bits.BitArray      `json:"last_commit"`
	CatchupCommitRound int32               `json:"catchup_commit_round"`
	CatchupCommit      *bits.BitArray      `json:"catchup_commit"`
}

// RoundSummaryJSON is the round_state of the consensus_state route.
func RoundSummaryJSON(s consensus.RoundState) (json.RawMessage, error) {
	proposer, _ := s.State.Validators.IndexOf(s.Proposer.Address)
	summary := roundSummary{
		HeightRoundStep: fmt.Sprintf("%d/%d/%d", s.State.Height(), s.Round, s.Step),
		StartTime:       s.StartTime,
		LockedBlockHash: BlockID(s.LockedBlock).Hash,
		ValidBlockHash:  BlockID(s.ValidBlock).Hash,
		Votes:           rounds(s),
		Proposer:        types.ValidatorInfo{Address: s.Proposer.Address[:], Index: int32(proposer)},
	}
	if s.Proposal != nil {
		summary.ProposalBlockHash = BlockID(s.Proposal.BlockID).Hash
	}
	return cmtjson.Marshal(summary)
}

// RoundStateJSON is the round_state of the dump_consensus_state route.
func RoundStateJSON(s consensus.RoundState) (json.RawMessage, error) {
	state := roundState{
		Height: s.State.Height(), Round: s.Round, Step: uint8(s.Step), StartTime: s.StartTime, CommitTime: s.StartTime,
		Validators:  ValidatorSet(s.State.Validators),
		LockedRound: s.LockedRound, LockedBlockHash: BlockID(s.LockedBlock).Hash,
		ValidRound: s.ValidRound, ValidBlockHash: BlockID(s.ValidBlock).Hash,
		Votes: rounds(s), CommitRound: s.CommitRound,
		LastValidators:   &types.ValidatorSet{Validators: []*types.Validator{}},
		TriggeredTimeout: s.Step == protocols.StepPrecommitWait,
	}
	state.Validators.Proposer = Validator(s.Proposer)
	if p := s.Proposal; p != nil {
		state.Proposal = &types.Proposal{
			Type: cmtproto.ProposalType, Height: p.Height, Round: p.Round, POLRound: p.POLRound,
			BlockID: BlockID(p.BlockID), Timestamp: p.Timestamp, Signature: p.Signature[:],
		}
	}
	if last := s.State.LastValidators; last != nil {
		state.LastValidators, state.LastCommit = ValidatorSet(last), new(describeVotes(s.LastCommit, last))
	}
	return cmtjson.Marshal(state)
}

// PeerStateJSON is a peer_state of the dump_consensus_state route. Its parts are rows.
func PeerStateJSON(p consensus.PeerRoundState) (json.RawMessage, error) {
	return cmtjson.Marshal(peerState{PeerID: p.ID.String(), RoundState: peerRoundState{
		Height: p.Height, Round: p.Round, Step: uint8(p.Step), StartTime: p.StartTime,
		Proposal: p.Proposal, PartSetHeader: BlockID(p.ProposalBlockID).PartSetHeader, Parts: bitArray(p.ProposalRows),
		ProposalPOLRound: p.ProposalPOLRound, ProposalPOL: bitArray(p.ProposalPOL),
		Prevotes: bitArray(p.Prevotes), Precommits: bitArray(p.Precommits),
		LastCommitRound: p.LastCommitRound, LastCommit: bitArray(p.LastCommit),
		CatchupCommitRound: p.CatchupCommitRound, CatchupCommit: bitArray(p.CatchupCommit),
	}})
}

func bitArray(b chain.Bits) *bits.BitArray { return bits.NewBitArrayFromFn(b.Len(), b.Has) }

func rounds(s consensus.RoundState) []roundVotes {
	all := make([]roundVotes, len(s.Rounds))
	for i, r := range s.Rounds {
		prevotes, precommits := describeVotes(r.Prevotes, s.State.Validators), describeVotes(r.Precommits, s.State.Validators)
		all[i] = roundVotes{r.Round, prevotes.Votes, prevotes.BitArray, precommits.Votes, precommits.BitArray}
	}
	return all
}

func describeVotes(votes []*chain.Vote, validators *chain.ValidatorSet) voteSet {
	set := voteSet{Votes: make([]string, validators.Len())}
	voters, power := bits.NewBitArray(validators.Len()), int64(0)
	for i := range set.Votes {
		set.Votes[i] = "nil-Vote"
		if i < len(votes) && votes[i] != nil {
			set.Votes[i] = Vote(votes[i]).String()
			voters.SetIndex(i, true)
			power += validators.At(i).Power
		}
	}
	total := validators.TotalPower()
	set.BitArray = fmt.Sprintf("%s %d/%d = %.2f", voters, power, total, float64(power)/float64(total))
	return set
}

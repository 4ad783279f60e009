package comet

import (
	"errors"
	"fmt"

	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
)

// Evidence converts evidence of either kind. An attack must be one that
// ParseForged accepts, as in any valid block.
func Evidence(e *chain.Evidence) types.Evidence {
	if e.Attack != nil {
		return attack(e)
	}
	return &types.DuplicateVoteEvidence{
		VoteA:            Vote(e.VoteA),
		VoteB:            Vote(e.VoteB),
		TotalVotingPower: e.TotalVotingPower,
		ValidatorPower:   e.ValidatorPower,
		Timestamp:        e.Timestamp,
	}
}

// ParseEvidence is the reverse of Evidence. It checks the form of what a client
// sent, and no signatures.
func ParseEvidence(evidence types.Evidence) (*chain.Evidence, error) {
	switch e := evidence.(type) {
	case *types.DuplicateVoteEvidence:
		return parseDoubleVote(e)
	case *types.LightClientAttackEvidence:
		return parseAttack(e)
	}
	return nil, fmt.Errorf("%T is no known kind of evidence", evidence)
}

func parseDoubleVote(double *types.DuplicateVoteEvidence) (*chain.Evidence, error) {
	// This also checks the length of each hash and address.
	if err := double.ValidateBasic(); err != nil {
		return nil, fmt.Errorf("evidence.ValidateBasic failed: %w", err)
	}
	a, errA := parseVote(double.VoteA)
	b, errB := parseVote(double.VoteB)
	if err := errors.Join(errA, errB); err != nil {
		return nil, err
	}
	e := &chain.Evidence{
		VoteA: a, VoteB: b,
		TotalVotingPower: double.TotalVotingPower, ValidatorPower: double.ValidatorPower, Timestamp: double.Timestamp.UTC(),
	}
	return e, e.Validate()
}

// parseVote leaves out the extension, which proves nothing about a double vote.
func parseVote(v *types.Vote) (*chain.Vote, error) {
	if len(v.Signature) != len(chain.Signature{}) {
		return nil, fmt.Errorf("a vote's signature has %d bytes, want %d", len(v.Signature), len(chain.Signature{}))
	}
	vote := &chain.Vote{
		Type: chain.VoteType(v.Type), Height: v.Height, Round: v.Round, Timestamp: v.Timestamp.UTC(),
		ValidatorAddress: chain.Address(v.ValidatorAddress), ValidatorIndex: v.ValidatorIndex,
		Signature: chain.Signature(v.Signature),
	}
	if id := v.BlockID; !id.IsZero() {
		vote.BlockID = chain.BlockID{
			Hash: chain.Hash(id.Hash),
			Data: chain.DataID{Rows: id.PartSetHeader.Total, Root: chain.Hash(id.PartSetHeader.Hash)},
		}
	}
	return vote, nil
}

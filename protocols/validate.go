package protocols

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/rowset"
)

// ErrInvalid marks input that no honest peer sends. It costs the sender a ban.
var ErrInvalid = errors.New("invalid message")

// errLaterRelease is for what cannot be used here, and may yet be honest.
var errLaterRelease = errors.New("a later release may have sent it")

// Invalid wraps the reason why a peer's message is refused in ErrInvalid.
func Invalid(reason error) error {
	return fmt.Errorf("%w: %w", ErrInvalid, reason)
}

func (m NewRoundStep) validate() error {
	if m.Step < StepNewHeight || m.Step > StepCommit {
		return fmt.Errorf("unknown step %d", m.Step)
	}
	if m.LastCommitRound < -1 {
		return fmt.Errorf("last commit round %d is below -1", m.LastCommitRound)
	}
	return checkPosition(m.Height, m.Round)
}

func (m NewValidBlock) validate() error {
	return cmp.Or(checkPosition(m.Height, m.Round), checkRows(m.BlockID, m.Rows))
}

func (m Proposal) validate() error {
	if m.Head == nil && (m.Following.Count() > 0 || m.HintFollows) {
		return errors.New("rows or a hint follow a proposal that has no head")
	}
	return cmp.Or(m.Proposal.Validate(), checkRows(m.Proposal.BlockID, m.Following))
}

func (m ProposalPOL) validate() error {
	return cmp.Or(checkPosition(m.Height, m.POLRound), checkVoters(m.Prevotes))
}

// A head's hashes are left to the receiver, which computes them only for a
// head that it wants.
func (Head) validate() error { return nil }

func (m BlockRow) validate() error {
	width := m.Data.Width()
	if width < 1 || width > rowset.MaxWidth || width&(width-1) != 0 || len(m.Row.Data) != width*rowset.ShareSize {
		return fmt.Errorf("no square has rows of %d bytes", len(m.Row.Data))
	}
	if m.Row.Index < 0 || m.Row.Index >= int(m.Data.Rows) {
		return fmt.Errorf("row %d of %d", m.Row.Index, m.Data.Rows)
	}
	return checkPosition(m.Height, 0)
}

func (m Vote) validate() error { return m.Vote.Validate() }

func (m Dissent) validate() error {
	if len(m.Vote.ExtensionSignature) > 0 {
		return errors.New("it has an extension")
	}
	return m.Vote.Validate()
}

func (m SignOfLife) validate() error { return checkPosition(m.Height, 0) }

func (m RollCall) validate() error {
	return cmp.Or(checkPosition(m.Height, 0), checkVoters(m.Present))
}

func (m HasVote) validate() error {
	if m.Index < 0 || m.Index >= chain.MaxValidators {
		return fmt.Errorf("validator index %d is out of range", m.Index)
	}
	return cmp.Or(checkPosition(m.Height, m.Round), checkVoteType(m.Type))
}

func (m VoteSetMaj23) validate() error {
	return cmp.Or(checkPosition(m.Height, m.Round), checkVoteType(m.Type))
}

func (m VoteSetBits) validate() error {
	return cmp.Or(m.VoteSetMaj23.validate(), checkVoters(m.Votes))
}

func (m RelayLater) validate() error { return checkVoters(m.Validators) }

func (m HasRows) validate() error {
	if !m.Head && (m.Done || m.Hint || m.Rows.Count() > 0) {
		return errors.New("rows announced without their head")
	}
	return cmp.Or(checkPosition(m.Height, 0), checkRows(m.BlockID, m.Rows))
}

func (m WantRows) validate() error {
	return cmp.Or(checkPosition(m.Height, 0), checkRows(m.BlockID, m.Rows))
}

func checkPosition(height int64, round int32) error {
	if height < 1 || round < 0 {
		return fmt.Errorf("height %d, round %d is out of range", height, round)
	}
	return nil
}

func checkVoteType(t chain.VoteType) error {
	if t != chain.Prevote && t != chain.Precommit {
		return fmt.Errorf("unknown vote type %d", uint8(t))
	}
	return nil
}

func checkRows(id chain.BlockID, rows chain.Bits) error {
	if id.IsZero() {
		return errors.New("no block is named")
	}
	if rows.Len() != int(id.Data.Rows) {
		return fmt.Errorf("%d bits for %d rows", rows.Len(), id.Data.Rows)
	}
	return nil
}

// checkVoters leaves the exact length to whoever knows the validator set.
func checkVoters(votes chain.Bits) error {
	if votes.Len() < 1 || votes.Len() > chain.MaxValidators {
		return fmt.Errorf("%d bits for a set of 1 to %d validators", votes.Len(), chain.MaxValidators)
	}
	return nil
}

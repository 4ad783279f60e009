// Package evidence deals with validators that vote twice or forge headers for light
// clients: it judges the evidence in blocks, keeps more until a block has it, and
// spreads that to peers.
package evidence

import (
	"errors"
	"fmt"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
)

// The verdicts that depend on how far a node has got. Any other is the same on
// every node for ever.
var (
	errEarly    = errors.New("its height is not committed yet")
	errExpired  = errors.New("it is too old")
	errPunished = errors.New("the offence is already committed")
)

// errHistory marks a failure of our own, which is no verdict at all.
var errHistory = errors.New("cannot judge evidence")

func unreadable(err error) error { return fmt.Errorf("%w: %w", errHistory, err) }

// History is the executed chain, as a datastore.Store has it.
type History interface {
	Horizon(height int64) (chain.Horizon, error)
	BlockTime(height int64) (time.Time, error)
	Voters(height int64) (*chain.ValidatorSet, error)
	PunishedAt(chain.Offence) (height int64, err error)
	Trace(height int64) (datastore.Trace, error)
}

// Checker judges evidence. Its verdict follows from the chain up to the given
// state, whatever History has pruned or gained since. It is safe for concurrent use.
type Checker struct {
	History  History
	Verifier *chain.Verifier
}

// Check says why the block after state may not have this evidence, which has
// passed the head's and the state's own validation. err is a failure of the store.
func (c Checker) Check(state chain.State, list []*chain.Evidence) (invalid, err error) {
	inBlock := offenceSet{}
	for i, e := range list {
		var err error
		if e.Attack != nil {
			err = c.verifyAttack(state, e, inBlock)
		} else {
			err = c.verify(state, e)
		}
		if errors.Is(err, errHistory) {
			return nil, err
		}
		if err != nil {
			return fmt.Errorf("evidence %d, of %v: %w", i, e.Offence(), err), nil
		}
	}
	return nil, nil
}

// verify gives errPunished only for evidence that is otherwise good.
func (c Checker) verify(state chain.State, claim *chain.Evidence) error {
	genuine, err := c.form(state, doubleVote{claim.VoteA, claim.VoteB})
	switch {
	case err != nil:
		return err
	case !claim.Timestamp.Equal(genuine.Timestamp):
		return fmt.Errorf("it has time %v, but block %d has %v", claim.Timestamp, claim.Height(), genuine.Timestamp)
	case claim.ValidatorPower != genuine.ValidatorPower || claim.TotalVotingPower != genuine.TotalVotingPower:
		return fmt.Errorf("it has a power of %d out of %d, but the validator had %d out of %d",
			claim.ValidatorPower, claim.TotalVotingPower, genuine.ValidatorPower, genuine.TotalVotingPower)
	}
	return c.unpunished(state, claim.Offence())
}

// form makes the one piece of evidence that the chain allows for these votes.
func (c Checker) form(state chain.State, d doubleVote) (*chain.Evidence, error) {
	blockTime, err := c.unexpired(state, d.a.Height)
	if err != nil {
		return nil, err
	}
	voters, err := c.signed(d)
	if err != nil {
		return nil, err
	}
	return &chain.Evidence{
		VoteA: d.a, VoteB: d.b, Timestamp: blockTime,
		TotalVotingPower: voters.TotalPower(), ValidatorPower: voters.At(int(d.a.ValidatorIndex)).Power,
	}, nil
}

// signed checks both signatures, and gives the validators of the votes' height.
func (c Checker) signed(d doubleVote) (*chain.ValidatorSet, error) {
	voters, err := c.History.Voters(d.a.Height)
	if err != nil {
		return nil, unreadable(err)
	}
	for _, v := range [...]*chain.Vote{d.a, d.b} {
		if err := c.Verifier.Vote(v, voters, false); err != nil {
			return nil, err
		}
	}
	return voters, nil
}

// unexpired gives the time of a committed height whose offences still count.
func (c Checker) unexpired(state chain.State, height int64) (time.Time, error) {
	if height < state.InitialHeight {
		return time.Time{}, fmt.Errorf("the chain starts at height %d", state.InitialHeight)
	}
	if height > state.LastHeight {
		return time.Time{}, fmt.Errorf("%w: the last block is %d", errEarly, state.LastHeight)
	}
	horizon, err := c.History.Horizon(state.LastHeight)
	if err != nil {
		return time.Time{}, unreadable(err)
	}
	blockTime, err := c.History.BlockTime(height)
	// The store drops a block's time only once it has expired.
	pruned := errors.Is(err, datastore.ErrNotFound) && height < horizon.Height
	if err != nil && !pruned {
		return time.Time{}, unreadable(err)
	}
	if pruned || horizon.Excludes(height, blockTime) {
		return time.Time{}, fmt.Errorf("%w: evidence must be of height %d or later, or of time %s or later",
			errExpired, horizon.Height, horizon.Time.Format(time.RFC3339Nano))
	}
	return blockTime, nil
}

func (c Checker) unpunished(state chain.State, o chain.Offence) error {
	height, err := c.History.PunishedAt(o)
	if err != nil {
		return unreadable(err)
	}
	if height > 0 && height <= state.LastHeight {
		return fmt.Errorf("%w, in block %d", errPunished, height)
	}
	return nil
}

// open checks that the next block, or a later one, could have evidence of o.
func (c Checker) open(state chain.State, o chain.Offence) error {
	if _, err := c.unexpired(state, o.Height); err != nil && !errors.Is(err, errEarly) {
		return err
	}
	return c.unpunished(state, o)
}

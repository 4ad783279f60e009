package light

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

const (
	// maxClockDrift is how far ahead of our clock a header's time may be.
	maxClockDrift = 10 * time.Second
	// rememberedHeaders is how many verified headers a rival is compared with.
	rememberedHeaders = 512
)

// ErrExpired means that the validators last trusted may no longer have anything
// at stake, so that their signatures prove nothing.
var ErrExpired = errors.New("trust has expired")

var (
	errUnknownSigners = errors.New("no more than a third of the trusted validators signed it")
	errOtherRoot      = errors.New("the peers' chain does not start from what is trusted")
)

// ConflictError is two verified headers that cannot be of one chain: they have
// the same height, or the second follows another block than the first.
type ConflictError struct{ First, Second protocols.SignedHeader }

func (e *ConflictError) Error() string {
	rival := e.Second.Commit.BlockID
	if e.Second.Header.Height != e.First.Header.Height {
		rival = e.Second.Header.LastBlockID
	}
	return fmt.Sprintf("the chain has forked: validators signed both %s and %s at height %d",
		e.First.Commit.BlockID.Hash, rival.Hash, e.First.Header.Height)
}

// checkpoint is what is trusted of a block, and all that is needed to verify later ones.
type checkpoint struct {
	// The header is missing from a genesis, whose height is the one before the first.
	protocols.SignedHeader
	height     int64
	time       time.Time
	validators *chain.ValidatorSet // who signed it
	next       chain.Hash          // of the set that signs the next block
	vouchers   *chain.ValidatorSet // the set that was trusted when it was verified
	since      int64               // the height from which verify reached it, or 0
}

func newCheckpoint(h protocols.SignedHeader, validators, vouchers *chain.ValidatorSet) *checkpoint {
	return &checkpoint{h, h.Header.Height, h.Header.Time, validators, h.Header.NextValidatorsHash, vouchers, 0}
}

// verifier holds the rules for headers. Its errors wrap protocols.ErrInvalid
// for what no honest peer sends. It is safe for concurrent use.
type verifier struct {
	chainID    string
	period     time.Duration
	signatures *chain.Verifier

	mu    sync.Mutex
	known *simplelru.LRU[int64, *checkpoint]
}

func newVerifier(chainID string, period time.Duration) *verifier {
	known, _ := simplelru.NewLRU[int64, *checkpoint](rememberedHeaders, nil) // fails only for a size below 1
	return &verifier{chainID: chainID, period: period, signatures: chain.NewVerifier(chainID), known: known}
}

func (v *verifier) checkFresh(c *checkpoint) error {
	if age := time.Since(c.time); age >= v.period {
		what := fmt.Sprint("block ", c.height)
		if c.Header == nil {
			what = "the genesis"
		}
		return fmt.Errorf("%w: %s is %v old, and the trusting period is %v; give a recent trusted height and hash",
			ErrExpired, what, age.Round(time.Second), v.period)
	}
	return nil
}

// verify accepts a header above a trusted one, given the set that it names.
func (v *verifier) verify(from *checkpoint, h protocols.SignedHeader, set *chain.ValidatorSet) (*checkpoint, error) {
	if err := v.checkFresh(from); err != nil {
		return nil, err
	}
	if err := v.checkCommit(h, set); err != nil {
		return nil, err
	}
	adjacent := h.Header.Height == from.height+1
	switch {
	case adjacent && from.Header == nil && (set.Hash() != from.next || !h.Header.LastBlockID.IsZero()):
		return nil, fmt.Errorf("%w: its first block is not by the genesis's validators, so give a trusted height and hash", errOtherRoot)
	case adjacent && set.Hash() != from.next:
		return nil, protocols.Invalid(fmt.Errorf("header %d is not by the validators that the one before names", h.Header.Height))
	case adjacent && from.Header != nil && h.Header.LastBlockID != from.Commit.BlockID:
		return nil, &ConflictError{from.SignedHeader, h}
	case !adjacent && set.Hash() != from.validators.Hash():
		if err := v.checkVouched(h, from.validators); err != nil {
			return nil, err
		}
	}
	if h.Header.Time.Before(from.time) {
		return nil, protocols.Invalid(fmt.Errorf("header %d is older than one below it", h.Header.Height))
	}
	c := newCheckpoint(h, set, from.validators)
	c.since = from.height
	return c, v.accept(c)
}

// checkCommit checks that over two thirds of the header's own validators signed it.
func (v *verifier) checkCommit(h protocols.SignedHeader, set *chain.ValidatorSet) error {
	if h.Header.ChainID != v.chainID || h.Header.ValidatorsHash != set.Hash() {
		return protocols.Invalid(fmt.Errorf("header %d is of another chain, or came with another's validators", h.Header.Height))
	}
	if err := v.signatures.Commit(h.Commit, set, h.Header.Height, h.Commit.BlockID, false); err != nil {
		return protocols.Invalid(fmt.Errorf("header %d: %w", h.Header.Height, err))
	}
	return nil
}

// checkVouched checks that over a third of a trusted set signed the header, and
// so at least one honest validator.
func (v *verifier) checkVouched(h protocols.SignedHeader, trusted *chain.ValidatorSet) error {
	var power int64
	counted := chain.NewBits(trusted.Len())
	for i, sig := range h.Commit.Signatures {
		index, member := trusted.IndexOf(sig.ValidatorAddress)
		if sig.Flag != chain.SigCommit || !member || counted.Has(index) {
			continue
		}
		counted.Set(index)
		vote := h.Commit.Vote(i)
		vote.ValidatorIndex = int32(index)
		if err := v.signatures.Vote(vote, trusted, false); err != nil {
			return protocols.Invalid(fmt.Errorf("header %d: %w", h.Header.Height, err))
		}
		if power += trusted.At(index).Power; 3*power > trusted.TotalPower() {
			return nil
		}
	}
	return fmt.Errorf("header %d: %w", h.Header.Height, errUnknownSigners)
}

// accept remembers a header whose signatures are good, if it is the only one at
// its height and its time has come.
func (v *verifier) accept(c *checkpoint) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if first, ok := v.known.Peek(c.height); ok && first.Commit.BlockID != c.Commit.BlockID {
		return &ConflictError{first.SignedHeader, c.SignedHeader}
	}
	if ahead := time.Until(c.time); ahead > maxClockDrift {
		return fmt.Errorf("header %d is %v ahead of this machine's clock; is the clock right?", c.height, ahead.Round(time.Second))
	}
	v.known.Add(c.height, c)
	return nil
}

// at returns nil unless a header at height was verified lately.
func (v *verifier) at(height int64) *checkpoint {
	v.mu.Lock()
	defer v.mu.Unlock()
	c, _ := v.known.Peek(height)
	return c
}

// compare gives a ConflictError if h is a rival of ours that validators really signed.
func (v *verifier) compare(ours *checkpoint, h protocols.SignedHeader) error {
	if h.Commit.BlockID == ours.Commit.BlockID {
		return nil
	}
	err := v.checkFresh(ours)
	if err != nil {
		return nil // those keys may be anybody's by now
	}
	if h.Header.ValidatorsHash == ours.validators.Hash() {
		// Less than a quorum may well precommit a block that is not decided.
		err = v.checkCommit(h, ours.validators)
	} else if err = v.checkVouched(h, ours.validators); errors.Is(err, errUnknownSigners) {
		// No honest validator signs a header that names the wrong set, but ours may be that header.
		err = v.checkVouched(h, ours.vouchers)
	}
	if err != nil {
		return err
	}
	return &ConflictError{ours.SignedHeader, h}
}

// remembered returns the headers that were verified lately, the oldest first.
func (v *verifier) remembered() []*checkpoint {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.known.Values()
}

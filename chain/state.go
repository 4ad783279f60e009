package chain

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rowcast/rowcast/rowset"
)

// ErrAppHash marks a block whose app hash or results hash is not ours. If such a
// block was committed, this node's application has diverged from the network's.
var ErrAppHash = errors.New("application state differs")

// State is all that is needed of a chain's past to make and check its next block.
type State struct {
	ChainID       string
	InitialHeight int64

	LastHeight  int64 // 0 before the first block
	LastBlockID BlockID
	LastTime    time.Time // the genesis time before the first block

	LastValidators *ValidatorSet // signed the last block; nil before the first
	Validators     *ValidatorSet // decide the next block; the proposer is that of round 0
	NextValidators *ValidatorSet // decide the one after

	Params          Params
	AppHash         []byte
	LastResultsHash Hash
}

// NewState returns the state before the first block. If the genesis has no
// validators the sets are nil, and the application must supply them.
func NewState(g *Genesis) (State, error) {
	if err := g.Validate(); err != nil {
		return State{}, err
	}
	vals, err := g.validatorSet()
	if err != nil {
		return State{}, err
	}
	s := State{
		ChainID:         g.ChainID,
		InitialHeight:   g.InitialHeight,
		LastTime:        g.Time.UTC(),
		Params:          g.Params,
		AppHash:         g.AppHash,
		LastResultsHash: ResultsHash(nil),
	}
	if vals != nil {
		s.Validators, s.NextValidators = vals, vals.Rotate(1)
	}
	return s, nil
}

// Height returns the height being decided.
func (s State) Height() int64 {
	if s.LastHeight == 0 {
		return s.InitialHeight
	}
	return s.LastHeight + 1
}

// BlockTime returns the time of the next block if it carries lastCommit. The
// first block has the genesis time. Any other has the weighted median of the
// precommits for the last block: the first timestamp at which the running power
// exceeds half of theirs. Faulty validators hold less than half of any quorum, so
// it lies between two honest timestamps.
func (s State) BlockTime(lastCommit *Commit) time.Time {
	if s.LastHeight == 0 {
		return s.LastTime
	}
	type weightedTime struct {
		time  time.Time
		power int64
	}
	n := min(len(lastCommit.Signatures), s.LastValidators.Len())
	times := make([]weightedTime, 0, n)
	var counted, running int64
	for i := range n {
		if sig := &lastCommit.Signatures[i]; sig.Flag == SigCommit {
			power := s.LastValidators.At(i).Power
			times = append(times, weightedTime{sig.Timestamp.UTC(), power})
			counted += power
		}
	}
	slices.SortFunc(times, func(a, b weightedTime) int { return a.time.Compare(b.time) })
	for _, t := range times {
		if running += t.power; 2*running > counted {
			return t.time
		}
	}
	return time.Time{}
}

// MakeHead returns the head of the next block. At the initial height lastCommit
// is nil; at any other its extensions are left out.
func (s State) MakeHead(dah *rowset.DAHeader, lastCommit *Commit, evidence []*Evidence, proposer Address) *Head {
	if lastCommit == nil {
		lastCommit = &Commit{}
	}
	return &Head{
		Header: Header{
			AppVersion:         s.Params.AppVersion,
			ChainID:            s.ChainID,
			Height:             s.Height(),
			Time:               s.BlockTime(lastCommit),
			LastBlockID:        s.LastBlockID,
			LastCommitHash:     lastCommit.Hash(),
			DataHash:           dah.Hash(),
			ValidatorsHash:     s.Validators.Hash(),
			NextValidatorsHash: s.NextValidators.Hash(),
			ConsensusHash:      s.Params.Hash(),
			AppHash:            s.AppHash,
			LastResultsHash:    s.LastResultsHash,
			EvidenceHash:       evidenceHash(evidence),
			ProposerAddress:    proposer,
		},
		DAHeader:   dah,
		LastCommit: lastCommit.WithoutExtensions(),
		Evidence:   evidence,
	}
}

// VerifyLastCommit checks that the head's last commit decided the state's last
// block, or is empty at the initial height. A relay can cause this to fail
// without changing the head's id, so a failure says nothing about the block.
func (s State) VerifyLastCommit(f *Verifier, h *Head) error {
	if s.LastHeight == 0 {
		if h.LastCommit == nil || !h.LastCommit.empty() {
			return errors.New("last commit of the first block is not the empty commit")
		}
		return nil
	}
	if err := f.Commit(h.LastCommit, s.LastValidators, s.LastHeight, s.LastBlockID, false); err != nil {
		return fmt.Errorf("last %w", err)
	}
	return nil
}

// ValidateBlock checks that b can be the next block: its header, its time and
// its size. The caller must also pass its head through [Head.Validate] and
// [State.VerifyLastCommit], have read its transactions from its square, and
// check its evidence against the chain's history, which a state does not have.
func (s State) ValidateBlock(b *Block) error {
	if err := s.validateHeader(&b.Header); err != nil {
		return err
	}
	if want := s.BlockTime(b.LastCommit); !b.Header.Time.Equal(want) {
		return mismatch("time", b.Header.Time, want)
	}
	if s.LastHeight > 0 && !b.Header.Time.After(s.LastTime) {
		return fmt.Errorf("block has time %v, which is not after the last block's %v", b.Header.Time, s.LastTime)
	}
	if err := s.validateEvidence(b.Evidence); err != nil {
		return err
	}
	if width, limit := b.DAHeader.Width(), s.Params.MaxWidth(); width > limit {
		return fmt.Errorf("block has a square of width %d, the limit is %d", width, limit)
	}
	var size int64
	for _, tx := range b.Txs {
		size += int64(rowset.TxSize(len(tx)))
	}
	if limit := s.Params.maxBytes(); size > limit {
		return fmt.Errorf("block has %d bytes of transactions, block.max_bytes is %d", size, limit)
	}
	return nil
}

func (s State) validateEvidence(list []*Evidence) error {
	var size int64
	seen := make(map[Offence]bool, len(list))
	for _, e := range list {
		offences := e.Offences()
		switch o := offences[0]; {
		case o.Attack && !s.Params.AttacksEnabled():
			return fmt.Errorf("block has evidence of %v, which this chain has not turned on", o)
		case e.Height() > s.LastHeight:
			return fmt.Errorf("block has evidence of %v, which is not an earlier height", o)
		case !slices.ContainsFunc(offences, func(o Offence) bool { return !seen[o] }):
			return fmt.Errorf("block has evidence of %v twice", o)
		}
		for _, o := range offences {
			seen[o] = true
		}
		size += e.Size()
	}
	if limit := s.Params.EvidenceMaxBytes; size > limit {
		return fmt.Errorf("block has %d bytes of evidence, evidence.max_bytes is %d", size, limit)
	}
	return nil
}

func (s State) validateHeader(h *Header) error {
	switch {
	case h.ChainID != s.ChainID:
		return fmt.Errorf("block has chain id %q, want %q", h.ChainID, s.ChainID)
	case h.Height != s.Height():
		return mismatch("height", h.Height, s.Height())
	case h.LastBlockID != s.LastBlockID:
		return mismatch("last block id", h.LastBlockID, s.LastBlockID)
	// An application that has diverged explains the mismatches below, so it comes first.
	case !bytes.Equal(h.AppHash, s.AppHash):
		return fmt.Errorf("%w: block has app hash %X, ours is %X", ErrAppHash, h.AppHash, s.AppHash)
	case h.LastResultsHash != s.LastResultsHash:
		return fmt.Errorf("%w: block has results hash %v, ours is %v", ErrAppHash, h.LastResultsHash, s.LastResultsHash)
	case h.AppVersion != s.Params.AppVersion:
		return mismatch("app version", h.AppVersion, s.Params.AppVersion)
	case h.ConsensusHash != s.Params.Hash():
		return mismatch("consensus hash", h.ConsensusHash, s.Params.Hash())
	case h.ValidatorsHash != s.Validators.Hash():
		return mismatch("validators hash", h.ValidatorsHash, s.Validators.Hash())
	case h.NextValidatorsHash != s.NextValidators.Hash():
		return mismatch("next validators hash", h.NextValidatorsHash, s.NextValidators.Hash())
	}
	// A block can be proposed again in a later round, so any validator may have made it.
	if _, ok := s.Validators.IndexOf(h.ProposerAddress); !ok {
		return fmt.Errorf("block has proposer %v, who is not a validator", h.ProposerAddress)
	}
	return nil
}

func mismatch[T any](field string, got, want T) error {
	return fmt.Errorf("block has %s %v, want %v", field, got, want)
}

// TxResult is the part of a transaction's result on which validators agree.
type TxResult struct {
	Code               uint32
	Data               []byte
	GasWanted, GasUsed int64
}

// ResultsHash returns the Merkle root of a block's results.
func ResultsHash(results []TxResult) Hash {
	var t merkleTree
	for _, r := range results {
		b := appendVarint(t.leaf(), 1, int64(r.Code))
		b = appendBytes(b, 2, r.Data)
		b = appendVarint(b, 5, r.GasWanted)
		t.add(appendVarint(b, 6, r.GasUsed))
	}
	return t.root()
}

// Outcome is what the application made of a block.
type Outcome struct {
	AppHash          []byte
	ResultsHash      Hash
	ValidatorUpdates []ValidatorUpdate
	Params           *Params // nil if unchanged
}

// Next returns the state after a decided block. Parameters changed at height h
// apply from h+1, and validators from h+2.
func (s State) Next(id BlockID, header *Header, o Outcome) (State, error) {
	if header.Height != s.Height() {
		return State{}, mismatch("height", header.Height, s.Height())
	}
	if err := validateAppHash(o.AppHash); err != nil {
		return State{}, err
	}
	vals, err := s.NextValidators.Update(o.ValidatorUpdates)
	if err != nil {
		return State{}, fmt.Errorf("validator updates: %w", err)
	}
	if o.Params != nil {
		if err := s.Params.ValidateChange(*o.Params, header.Height); err != nil {
			return State{}, fmt.Errorf("parameter updates: %w", err)
		}
		s.Params = *o.Params
	}
	s.LastHeight, s.LastBlockID, s.LastTime = header.Height, id, header.Time
	s.LastValidators, s.Validators, s.NextValidators = s.Validators, s.NextValidators, vals.Rotate(1)
	s.AppHash, s.LastResultsHash = o.AppHash, o.ResultsHash
	return s, nil
}

package signer

import (
	"fmt"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// Summary is what a record would be if it were opened.
type Summary struct {
	signing.Standing
	Floor int64 // the last height at which CometBFT signed, or 0
	// IsBlank says that the record cannot tell whether the key has run on the chain:
	// it has not signed, and is a copy or has not been opened for them.
	IsBlank bool
	// IsVersion1 says that the record is of a format which cannot tell whether it is a copy.
	IsVersion1 bool
}

func (s state) summary() Summary { return Summary{Standing: s.standing(), Floor: s.Floor} }

// Blank is the summary of a record that has yet to be made.
func Blank(found Findings) Summary {
	summary := state{}.knowing(found).summary()
	summary.IsBlank = true
	return summary
}

// Belies returns the error with which [Signer.Allow] refuses a height, if it does.
func (s Summary) Belies(from int64) error {
	switch {
	case from == 0:
	case from < 0:
		return fmt.Errorf("%w from height %d, which is negative", ErrBelied, from)
	case from <= s.Floor:
		return fmt.Errorf("%w from height %d: CometBFT has signed with it up to height %d", ErrBelied, from, s.Floor)
	case from < s.Signed:
		return fmt.Errorf("%w from height %d: it has already signed at height %d", ErrBelied, from, s.Signed)
	}
	return nil
}

// Inspect refuses what [OpenKnowing] refuses, and changes nothing.
func Inspect(fs vfs.FS, path string, key chain.PubKey, chainID string, found Findings) (Summary, error) {
	me, err := newOwner(key, chainID)
	if err != nil {
		return Summary{}, err
	}
	stored, isCopy, err := readStateFile(fs, path)
	if err != nil {
		return Summary{}, fmt.Errorf("sign state %s: %w", path, err)
	}
	s, isBlank, err := stored.adopt(me, isCopy)
	if err != nil {
		return Summary{}, fmt.Errorf("sign state %s: %w", path, err)
	}
	summary := s.knowing(found).summary()
	summary.IsBlank, summary.IsVersion1 = isBlank, stored.isVersion1
	return summary, nil
}

// SignedBy returns the key that has signed in a record, or zero if none has or the record cannot tell.
func SignedBy(fs vfs.FS, path string) chain.PubKey {
	if stored, _, err := readStateFile(fs, path); err == nil && stored.hasSigned() {
		return stored.Owner.PubKey
	}
	return chain.PubKey{}
}

func readStateFile(fs vfs.FS, path string) (_ state, isCopy bool, _ error) {
	if err := checkSize(fs, path); err != nil {
		return state{}, false, err
	}
	handle, err := fs.Open(path)
	if err != nil {
		return state{}, false, err
	}
	defer handle.Close()
	f := &stateFile{File: handle}
	s, err := f.load()
	return s, f.isCopy, err
}

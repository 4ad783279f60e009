package light

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	chainpb "github.com/rowcast/rowcast/chain/pb"
	"github.com/rowcast/rowcast/internal/durable"
	"github.com/rowcast/rowcast/internal/home/textfile"
	"github.com/rowcast/rowcast/protocols"
)

const (
	stateVersion  = 1
	maxStateBytes = 16 << 20
	keptWithheld  = 100
)

// state is the file from which a node resumes.
type state struct {
	Version int    `json:"version"`
	ChainID string `json:"chain_id"`
	Root    string `json:"root"`   // the trusted height and hash that it began with, if any
	Secret  []byte `json:"secret"` // chooses the samples
	// The last block that was reported, if any, as protobuf messages.
	Header     []byte `json:"signed_header,omitempty"`
	Validators []byte `json:"validators,omitempty"`

	Withheld []int64  `json:"withheld,omitempty"` // the latest such heights
	Conflict [][]byte `json:"conflict,omitempty"` // two signed headers
}

// SavedChainID returns the chain of a state file, or "" if there is no file.
func SavedChainID(path string) (string, error) {
	s, err := readState(path)
	if s == nil {
		return "", err
	}
	return s.ChainID, nil
}

// readState returns nil if there is no file.
func readState(path string) (*state, error) {
	text, err := textfile.Read(path, maxStateBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	var versioned struct{ Version int }
	if json.Unmarshal(text, &versioned) == nil && versioned.Version > stateVersion {
		return nil, fmt.Errorf("%s has version %d, and this release reads version %d", path, versioned.Version, stateVersion)
	}
	s := new(state)
	if err := textfile.UnmarshalJSON(text, s); err != nil {
		return nil, damaged(path, err)
	}
	if s.Version != stateVersion || s.ChainID == "" || len(s.Secret) != len(sampler{}.secret) {
		return nil, damaged(path, errors.New("a field is missing"))
	}
	return s, nil
}

func damaged(path string, cause error) error {
	return fmt.Errorf("%s is damaged (%w); remove it, and give a recent trusted height and hash", path, cause)
}

// write replaces the file, whole or not at all.
func (s *state) write(path string) error {
	text, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	return durable.WriteFile(path, append(text, '\n'), 0o600)
}

func (s *state) setCheckpoint(c *checkpoint) error {
	var headerErr, setErr error
	s.Header, headerErr = c.Encode()
	s.Validators, setErr = proto.Marshal(c.validators.ToProto())
	return cmp.Or(headerErr, setErr)
}

// checkpoint checks the signatures again, which shows any damage.
func (s *state) checkpoint(v *verifier) (*checkpoint, error) {
	h, err := protocols.DecodeSignedHeader(s.Header)
	var p chainpb.ValidatorSet
	if err := cmp.Or(err, proto.Unmarshal(s.Validators, &p)); err != nil {
		return nil, err
	}
	set, err := chain.ValidatorSetFromProto(&p)
	if err != nil {
		return nil, err
	}
	return newCheckpoint(h, set, set), v.checkCommit(h, set)
}

func (s *state) setConflict(e *ConflictError) error {
	first, firstErr := e.First.Encode()
	second, secondErr := e.Second.Encode()
	s.Conflict = [][]byte{first, second}
	return cmp.Or(firstErr, secondErr)
}

func (s *state) addWithheld(height int64) {
	s.Withheld = append(s.Withheld[max(0, len(s.Withheld)+1-keptWithheld):], height)
}

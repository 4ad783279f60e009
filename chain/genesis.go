package chain

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"
)

// maxInitialHeight leaves more heights than a chain can use before they overflow.
const maxInitialHeight = 1 << 62

// GenesisValidator is a validator with which a chain starts.
type GenesisValidator struct {
	PubKey PubKey
	Power  int64
	Name   string // a label for people; it has no effect on the chain
}

// Genesis defines a chain.
type Genesis struct {
	Time          time.Time
	ChainID       string
	InitialHeight int64
	Params        Params
	Validators    []GenesisValidator // may be empty if the application supplies them
	AppHash       []byte
	AppState      json.RawMessage

	// Ignored holds the paths of the keys in the file that mean nothing to [ParseGenesis],
	// or are repeated.
	Ignored []string
}

// Validate checks that a chain can start from g. Errors name the key in the file.
func (g *Genesis) Validate() error {
	if len(g.AppState) > 0 && !json.Valid(g.AppState) {
		return errors.New("app_state is not valid JSON")
	}
	return g.validateBesideAppState()
}

func (g *Genesis) validateBesideAppState() error {
	if g.Time.IsZero() {
		// Nodes that each took the current time would disagree on the first block.
		return errors.New("genesis_time is missing")
	}
	_, err := g.validatorSet()
	return cmp.Or(
		validateTime("genesis_time", g.Time),
		validateChainID(g.ChainID),
		validateInitialHeight(g.InitialHeight),
		g.Params.Validate(),
		validateAppHash(g.AppHash),
		err,
	)
}

func validateInitialHeight(height int64) error {
	if height < 1 || height > maxInitialHeight {
		return fmt.Errorf("initial_height is %d, want 1 to %d", height, int64(maxInitialHeight))
	}
	return nil
}

// validatorSet returns nil if the genesis has no validators.
func (g *Genesis) validatorSet() (*ValidatorSet, error) {
	if len(g.Validators) == 0 {
		return nil, nil
	}
	updates := make([]ValidatorUpdate, len(g.Validators))
	for i, v := range g.Validators {
		if v.Power < 1 {
			return nil, fmt.Errorf("validators[%d].power is %d, want 1 or more", i, v.Power)
		}
		updates[i] = ValidatorUpdate{PubKey: v.PubKey, Power: v.Power}
	}
	vals, err := NewValidatorSet(updates)
	if err != nil {
		return nil, fmt.Errorf("validators: %w", err)
	}
	return vals, nil
}

// Hash identifies the chain. It depends on what the genesis says and not on how
// its file is written: not on the form, key order, white space, escapes, the
// quoting of numbers outside app_state, or the validators' names. It leaves out
// [Params.Authority] too, since chains have begun under releases that ignored that.
func (g *Genesis) Hash() Hash {
	// Fields are numbered and left out when zero, so a new setting takes a new
	// number and leaves the hash of every genesis without it unchanged.
	b := appendTime(nil, 1, g.Time)
	b = appendString(b, 2, g.ChainID)
	b = appendVarint(b, 3, g.InitialHeight)
	b = appendVarint(b, 4, g.Params.MaxBytes)
	b = appendVarint(b, 5, g.Params.MaxGas)
	b = appendVarint(b, 6, g.Params.EvidenceMaxAgeBlocks)
	b = appendVarint(b, 7, int64(g.Params.EvidenceMaxAge))
	b = appendVarint(b, 8, g.Params.EvidenceMaxBytes)
	for _, name := range g.Params.PubKeyTypes {
		b = appendMessage(b, 9, []byte(name))
	}
	b = appendVarint(b, 10, int64(g.Params.AppVersion))
	b = appendVarint(b, 11, g.Params.VoteExtensionsEnableHeight)
	for _, v := range g.Validators {
		b = appendMessage(b, 12, appendVarint(appendBytes(nil, 1, v.PubKey[:]), 2, v.Power))
	}
	b = appendBytes(b, 13, g.AppHash)
	if !isNull(g.AppState) {
		dec := json.NewDecoder(bytes.NewReader(g.AppState))
		dec.UseNumber()
		state, err := hashJSON(dec)
		if err != nil { // only in a genesis that fails Validate
			state = sha256.Sum256(g.AppState)
		}
		b = appendBytes(b, 14, state[:])
	}
	b = appendVarint(b, 15, int64(g.Params.Format))
	return sha256.Sum256(b)
}

// hashJSON hashes the next value, without building it in memory: the state of an
// exported chain can be very large. Numbers count as they are written, because
// applications differ on whether 1.0 is 1.
func hashJSON(dec *json.Decoder) (Hash, error) {
	token, err := dec.Token()
	if err != nil {
		return Hash{}, err
	}
	switch token := token.(type) {
	case json.Delim:
		return hashJSONContainer(dec, token)
	case string:
		return sha256.Sum256([]byte(`"` + token)), nil
	case nil:
		return sha256.Sum256([]byte("null")), nil
	default: // a number, true or false
		return sha256.Sum256(fmt.Append(nil, token)), nil
	}
}

func hashJSONContainer(dec *json.Decoder, open json.Delim) (Hash, error) {
	type member struct{ key, value Hash } // in an array, every key is zero
	var members []member
	for dec.More() {
		var m member
		var err error
		if open == '{' {
			if m.key, err = hashJSON(dec); err != nil {
				return Hash{}, err
			}
		}
		if m.value, err = hashJSON(dec); err != nil {
			return Hash{}, err
		}
		members = append(members, m)
	}
	if _, err := dec.Token(); err != nil {
		return Hash{}, err
	}
	// Stable, since order matters in an array and between repeats of one key.
	slices.SortStableFunc(members, func(a, b member) int { return bytes.Compare(a.key[:], b.key[:]) })
	h := sha256.New()
	h.Write([]byte{byte(open)})
	for i := range members {
		h.Write(members[i].key[:])
		h.Write(members[i].value[:])
	}
	return Hash(h.Sum(nil)), nil
}

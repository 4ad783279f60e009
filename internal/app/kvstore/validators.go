package kvstore

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
)

// genesisValidators returns nil unless the genesis turns validator updates on.
func genesisValidators(req *abci.RequestInitChain) (*chain.ValidatorSet, error) {
	text := bytes.TrimSpace(req.GetAppStateBytes())
	if !bytes.HasPrefix(text, []byte("{")) {
		return nil, nil
	}
	var state struct {
		ValidatorUpdates bool `json:"validator_updates"`
	}
	if err := json.Unmarshal(text, &state); err != nil {
		return nil, fmt.Errorf("app_state.validator_updates in the genesis must be true or false: %w", err)
	}
	if !state.ValidatorUpdates {
		return nil, nil
	}
	validators := make([]chain.ValidatorUpdate, len(req.Validators))
	for i, v := range req.Validators {
		key := v.PubKey.GetEd25519()
		if len(key) != len(chain.PubKey{}) {
			return nil, fmt.Errorf("validator %d of the genesis has no ed25519 key", i)
		}
		validators[i] = chain.ValidatorUpdate{PubKey: chain.PubKey(key), Power: v.Power}
	}
	return chain.NewValidatorSet(validators)
}

func (t *tip) isUpdate(w write) bool { return t.validators != nil && string(w.key) == "val" }

func parseUpdate(value []byte) (chain.ValidatorUpdate, error) {
	parts := bytes.SplitN(value, []byte("!"), 4)
	if len(parts) != 3 {
		return chain.ValidatorUpdate{}, errors.New("a validator update must be val=ed25519!BASE64KEY!POWER")
	}
	key, keyErr := base64.StdEncoding.AppendDecode(nil, parts[1])
	power, powerErr := strconv.ParseInt(string(parts[2]), 10, 64)
	switch {
	case string(parts[0]) != "ed25519":
		return chain.ValidatorUpdate{}, fmt.Errorf("a validator's key type must be ed25519, not %.20q", parts[0])
	case keyErr != nil || len(key) != len(chain.PubKey{}):
		return chain.ValidatorUpdate{}, errors.New("a validator's key must be 32 bytes in base64")
	case powerErr != nil || power < 0:
		return chain.ValidatorUpdate{}, fmt.Errorf("a validator's power must be a whole number, 0 or more, that fits in 63 bits, not %.30q", parts[2])
	}
	return chain.ValidatorUpdate{PubKey: chain.PubKey(key), Power: power}, nil
}

// updateValidator takes an update only if the node's own rules do. With no key
// named twice, updates that pass one by one also pass together, as the node
// applies them.
func (b *block) updateValidator(value []byte) error {
	u, err := parseUpdate(value)
	if err != nil {
		return err
	}
	sameKey := func(earlier abci.ValidatorUpdate) bool { return bytes.Equal(earlier.PubKey.GetEd25519(), u.PubKey[:]) }
	if slices.ContainsFunc(b.updates, sameKey) {
		return fmt.Errorf("validator %v has already been updated in this block", u.PubKey.Address())
	}
	next, err := b.validators.Update([]chain.ValidatorUpdate{u})
	if err != nil {
		return fmt.Errorf("the validator set would be invalid: %w", err)
	}
	b.validators, b.updates = next, append(b.updates, abci.Ed25519ValidatorUpdate(u.PubKey[:], u.Power))
	return nil
}

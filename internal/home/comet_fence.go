package home

import (
	"encoding/json"
	"fmt"
	"math"
	"path/filepath"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/durable"
)

// Rowcast writes two kinds of priv_validator_state.json. CometBFT loads both, so its
// commands that only want the key still work, and signs nothing up to their positions.
const (
	// fenceHeight is one that older releases refuse, where they would keep any other as a floor.
	fenceHeight = math.MaxInt64
	// A mark closes its whole height, since CometBFT cannot know of Rowcast's lock there.
	lastRound = math.MaxInt32
	lastStep  = 3
)

// cometNote is Rowcast's part of the file. CometBFT ignores it, and drops it when it signs.
type cometNote struct {
	Note    string `json:"note"`
	PubKey  []byte `json:"pub_key"`
	ChainID string `json:"chain_id"`
	Before  string `json:"before,omitempty"` // the file that a fence has taken the place of
}

func (n *cometNote) author() (_ KeyOnChain, ok bool) {
	if n == nil || len(n.PubKey) != len(chain.PubKey{}) || n.ChainID == "" {
		return KeyOnChain{}, false
	}
	return KeyOnChain{chain.PubKey(n.PubKey), n.ChainID}, true
}

// Fence durably keeps any CometBFT that starts from now on from signing.
func (r *CometRecord) Fence(user KeyOnChain) error {
	if r.FencedFor == user {
		return nil
	}
	const note = "Rowcast is running, or did not stop cleanly, so CometBFT may sign nothing. " +
		"Do not edit this: a clean stop of Rowcast puts the true height here."
	err := r.write(fenceHeight, cometNote{note, user.PubKey[:], user.ChainID, string(r.text)})
	if err == nil {
		r.FencedFor = user
	}
	return err
}

// Lower takes any fence away, and leaves a record under which CometBFT signs only above
// height. If its own already sees to that it gets that back, and can repeat its last vote.
func (r *CometRecord) Lower(user KeyOnChain, height int64) error {
	switch isCovered := height < r.height || height <= r.heightFor(user); {
	case !isCovered:
		const note = "Rowcast may have signed up to this height, so CometBFT signs only above it."
		return r.write(height, cometNote{Note: note, PubKey: user.PubKey[:], ChainID: user.ChainID})
	case r.IsFenced():
		return r.replace(r.text)
	}
	return nil
}

func (r *CometRecord) write(height int64, note cometNote) error {
	text, err := json.MarshalIndent(struct {
		Height  int64     `json:"height,string"`
		Round   int32     `json:"round"`
		Step    int8      `json:"step"`
		Rowcast cometNote `json:"rowcast"`
	}{height, lastRound, lastStep, note}, "", "  ")
	if err != nil {
		return err
	}
	return r.replace(append(text, '\n'))
}

// replace follows a link, since CometBFT may read the file under its other name.
func (r *CometRecord) replace(text []byte) error {
	path, err := filepath.EvalSymlinks(r.path)
	if err == nil {
		err = durable.WritePrepared(path, text, 0o600, func(draft string) error { return durable.KeepOwner(draft, path) })
	}
	if err != nil {
		return fmt.Errorf("write CometBFT's sign state %s: %w", r.path, err)
	}
	return nil
}

package home

import (
	"crypto/ed25519"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/cometbft/cometbft/libs/protoio"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home/textfile"
)

const cometStateName = "priv_validator_state.json"

// CometFloor is what CometBFT's sign state tells of a key on a chain.
type CometFloor struct {
	Height     int64 // up to which CometBFT has signed; 0 if it has not
	IsAnyChain bool  // the file does not say on which chain

	Marked   int64 // up to which Rowcast may have signed when it last stopped, or 0
	IsFenced bool  // Rowcast has run since, and may have signed anything, perhaps with another key or on another chain
}

// CometFloor reads CometBFT's sign state. That counts unless it shows itself to be
// of another key or chain.
func (d Dir) CometFloor(key chain.PubKey, chainID string) (floor CometFloor, _ error) {
	for _, path := range slices.Compact([]string{d.CometState(), d.data(cometStateName), d.config(cometStateName)}) {
		if !Exists(path) {
			continue
		}
		record, err := ReadCometRecord(path)
		if err != nil {
			return CometFloor{}, fmt.Errorf("%w; this is CometBFT's record of what the key has signed, and without it the validator "+
				"could sign twice: repair it, or remove it if the key has never signed on chain %q", err, chainID)
		}
		user := KeyOnChain{key, chainID}
		floor.IsFenced = floor.IsFenced || record.IsFenced()
		switch height := record.heightFor(user); {
		case record.markedFor == user:
			floor.Marked = max(floor.Marked, height)
		case height > floor.Height:
			floor.Height, floor.IsAnyChain = height, chainOf(record.signBytes) == ""
		}
	}
	return floor, nil
}

// KeyOnChain is whose signatures a sign state is about.
type KeyOnChain struct {
	PubKey  chain.PubKey
	ChainID string
}

// CometRecord is CometBFT's sign state. If the file is a fence, all but FencedFor
// describe the record that the fence has taken the place of.
type CometRecord struct {
	FencedFor KeyOnChain // zero if there is no fence

	path                 string
	text                 []byte
	height               int64
	signBytes, signature []byte
	markedFor            KeyOnChain // zero if CometBFT wrote it
}

// ReadCometRecord reads a priv_validator_state.json.
func ReadCometRecord(path string) (*CometRecord, error) {
	text, err := textfile.Read(path, maxKeyFileSize)
	if err != nil {
		return nil, err
	}
	r := &CometRecord{path: path}
	if err := r.parse(text); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return r, nil
}

// IsFenced reports whether the file lets CometBFT sign nothing at all.
func (r *CometRecord) IsFenced() bool { return r.FencedFor != KeyOnChain{} }

func (r *CometRecord) parse(text []byte) error {
	file := struct {
		Height    json.Number `json:"height"` // quoted or not
		Round     json.Number `json:"round"`
		Signature []byte      `json:"signature"`
		SignBytes string      `json:"signbytes"`
		Rowcast   *cometNote  `json:"rowcast"`
	}{Height: "0"}
	if err := textfile.UnmarshalJSON(text, &file); err != nil {
		return err
	}
	height, err := file.Height.Int64()
	if author, ok := file.Rowcast.author(); ok && err == nil {
		switch round, _ := file.Round.Int64(); {
		case height == fenceHeight && !r.IsFenced():
			r.FencedFor = author
			return r.parse([]byte(file.Rowcast.Before))
		case round == lastRound:
			r.markedFor = author
		}
	}
	if err != nil || height < 0 || height == math.MaxInt64 {
		return fmt.Errorf("height is %.40s, which no block can have", file.Height)
	}
	if r.signBytes, err = hex.DecodeString(file.SignBytes); err != nil {
		return errors.New("signbytes is not hex")
	}
	r.text, r.height, r.signature = text, height, file.Signature
	return nil
}

// heightFor is 0 if the record shows itself to be of another key or chain.
func (r *CometRecord) heightFor(user KeyOnChain) int64 {
	if r.markedFor != (KeyOnChain{}) && r.markedFor != user {
		return 0
	}
	signedOn := chainOf(r.signBytes)
	if signedOn != "" && (signedOn != user.ChainID || len(r.signature) > 0 && !ed25519.Verify(user.PubKey[:], r.signBytes, r.signature)) {
		return 0
	}
	return r.height
}

// chainOf returns the chain ID in the sign bytes of a vote or a proposal, or "".
func chainOf(signBytes []byte) string {
	var vote cmtproto.CanonicalVote
	if protoio.UnmarshalDelimited(signBytes, &vote) == nil {
		return vote.ChainID
	}
	var proposal cmtproto.CanonicalProposal
	if protoio.UnmarshalDelimited(signBytes, &proposal) == nil {
		return proposal.ChainID
	}
	return ""
}

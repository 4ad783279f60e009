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

// CometFloor is how far CometBFT has signed with a key on a chain.
type CometFloor struct {
	Height     int64 // 0 if it has not
	IsAnyChain bool  // the file does not say on which chain
}

// CometFloor reads CometBFT's sign state. That counts unless it shows itself to be
// of another key or chain.
func (d Dir) CometFloor(key chain.PubKey, chainID string) (floor CometFloor, _ error) {
	for _, path := range slices.Compact([]string{d.CometState(), d.data(cometStateName), d.config(cometStateName)}) {
		if !Exists(path) {
			continue
		}
		found, err := readCometFloor(path, key, chainID)
		if err != nil {
			return CometFloor{}, fmt.Errorf("%w; this is CometBFT's record of what the key has signed, and without it the validator "+
				"could sign twice: repair it, or remove it if the key has never signed on chain %q", err, chainID)
		}
		if found.Height > floor.Height {
			floor = found
		}
	}
	return floor, nil
}

func readCometFloor(path string, key chain.PubKey, chainID string) (CometFloor, error) {
	text, err := textfile.Read(path, maxKeyFileSize)
	if err != nil {
		return CometFloor{}, err
	}
	height, signBytes, signature, err := parseCometState(text)
	if err != nil {
		return CometFloor{}, fmt.Errorf("%s: %w", path, err)
	}
	signedOn := chainOf(signBytes)
	if signedOn != "" && (signedOn != chainID || len(signature) > 0 && !ed25519.Verify(key[:], signBytes, signature)) {
		return CometFloor{}, nil
	}
	return CometFloor{height, signedOn == ""}, nil
}

func parseCometState(text []byte) (height int64, signBytes, signature []byte, err error) {
	file := struct {
		Height    json.Number `json:"height"` // quoted or not
		Signature []byte      `json:"signature"`
		SignBytes string      `json:"signbytes"`
	}{Height: "0"}
	if err := textfile.UnmarshalJSON(text, &file); err != nil {
		return 0, nil, nil, err
	}
	if height, err = file.Height.Int64(); err != nil || height < 0 || height == math.MaxInt64 {
		return 0, nil, nil, fmt.Errorf("height is %.40s, which no block can have", file.Height)
	}
	if signBytes, err = hex.DecodeString(file.SignBytes); err != nil {
		return 0, nil, nil, errors.New("signbytes is not hex")
	}
	return height, signBytes, file.Signature, nil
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

package home

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/textfile"
	"github.com/rowcast/rowcast/rowset"
)

// The state of an exported chain can be very large.
const maxGenesisSize = 4 << 30

// ReadGenesis returns the genesis in a file, and the file's text as UTF-8.
func ReadGenesis(path string) (*chain.Genesis, []byte, error) {
	text, err := textfile.Read(path, maxGenesisSize)
	if err != nil {
		return nil, nil, err
	}
	genesis, err := chain.ParseGenesis(text)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	return genesis, text, nil
}

// CreateGenesis starts a chain now, with a random ID, equal validators and blobs.
func CreateGenesis(path string, validators ...chain.PubKey) error {
	genesis := &chain.Genesis{
		Time:          time.Now().UTC(),
		ChainID:       "rowcast-" + strings.ToLower(rand.Text()[:6]),
		InitialHeight: 1,
		Params:        chain.DefaultParams(),
	}
	genesis.Params.Format = rowset.Blobs
	for i, key := range validators {
		genesis.Validators = append(genesis.Validators, chain.GenesisValidator{PubKey: key, Power: 10, Name: fmt.Sprint("node", i)})
	}
	text, err := json.MarshalIndent(genesis, "", "  ")
	if err != nil {
		return err
	}
	return Create(path, append(text, '\n'), 0o644)
}

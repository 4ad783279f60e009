package home

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home/textfile"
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
	genesis, err := parseGenesis(path, text)
	return genesis, text, err
}

func parseGenesis(path string, text []byte) (*chain.Genesis, error) {
	genesis, err := chain.ParseGenesis(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return genesis, nil
}

// DefaultPower is that of each validator of a new chain.
const DefaultPower = 10

// NewGenesis starts a chain now, with a random ID and blobs. It has no validators yet.
// Evidence of attacks on light clients is on, which suits those that run this program.
func NewGenesis() *chain.Genesis {
	genesis := &chain.Genesis{
		Time:          time.Now().UTC(),
		ChainID:       "rowcast-" + strings.ToLower(rand.Text()[:6]),
		InitialHeight: 1,
		Params:        chain.DefaultParams(),
	}
	genesis.Params.Format = rowset.Blobs
	genesis.Params.EvidenceMaxAge += time.Nanosecond // see chain.Params.AttacksEnabled
	return genesis
}

// CreateGenesis writes a NewGenesis with equal validators.
func CreateGenesis(path string, validators ...chain.PubKey) error {
	genesis := NewGenesis()
	for i, key := range validators {
		genesis.Validators = append(genesis.Validators, chain.GenesisValidator{PubKey: key, Power: DefaultPower, Name: fmt.Sprint("node", i)})
	}
	return WriteGenesis(path, genesis)
}

// WriteGenesis writes a new file, if a chain can start from the genesis.
func WriteGenesis(path string, genesis *chain.Genesis) error {
	if err := genesis.Validate(); err != nil {
		return err
	}
	text, err := json.MarshalIndent(genesis, "", "  ")
	if err != nil {
		return err
	}
	return Create(path, append(text, '\n'), 0o644)
}

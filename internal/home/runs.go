package home

import (
	"encoding/json"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/durable"
	"github.com/rowcast/rowcast/internal/home/textfile"
)

// maxRuns is how many of the latest keys and chains a home remembers.
const maxRuns = 32

// run says that a key has been started here on a chain. It is kept beside the key,
// so that it outlives the loss of data/.
type run struct {
	Address string `json:"address"`
	ChainID string `json:"chain_id"`
}

// Runs is the path of the list of keys and chains that have run here.
func (d Dir) Runs() string { return d.config("has_run.json") }

func (d Dir) readRuns() (runs []run, _ error) {
	if !Exists(d.Runs()) {
		return nil, nil
	}
	text, err := textfile.Read(d.Runs(), maxKeyFileSize)
	if err != nil {
		return nil, err
	}
	err = textfile.UnmarshalJSON(text, &runs)
	return runs, err
}

// KeyHasRun reports whether NoteRun was called for this key and chain. A list that
// cannot be read may have had them.
func (d Dir) KeyHasRun(key chain.Address, chainID string) bool {
	runs, err := d.readRuns()
	return err != nil || slices.Contains(runs, run{key.String(), chainID})
}

// NoteRun durably notes that the key runs here on the chain. The caller holds the home's lock.
func (d Dir) NoteRun(key chain.Address, chainID string) error {
	now := run{key.String(), chainID}
	runs, err := d.readRuns()
	if err != nil {
		runs = nil
	}
	if slices.Contains(runs, now) {
		return nil
	}
	runs = append(runs, now)
	text, err := json.MarshalIndent(runs[max(0, len(runs)-maxRuns):], "", "  ")
	if err != nil {
		return err
	}
	return durable.WriteFile(d.Runs(), append(text, '\n'), 0o644)
}

package home

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/durable"
	"github.com/rowcast/rowcast/internal/home/textfile"
)

// LargeGenesis is the size from which parsing and hashing are slow enough to save.
const LargeGenesis = 1 << 20

// Genesis is a genesis whose hash is known.
type Genesis struct {
	*chain.Genesis
	hash chain.Hash
}

// Hash is [chain.Genesis.Hash], at no cost.
func (g *Genesis) Hash() chain.Hash { return g.hash }

// A genesisNote holds what was slow to find out about one text of a genesis: its hash,
// and that the bytes from Start to End are its app_state, and valid JSON.
type genesisNote struct {
	Hash  []byte `json:"hash"`
	Start int    `json:"app_state_start"`
	End   int    `json:"app_state_end"`
	Seal  []byte `json:"seal"` // breaks if the text or the note changes
}

func (d Dir) genesisNote() string { return d.data("genesis_note") }

func (n genesisNote) seal(text []byte) []byte {
	seal := sha256.New()
	fmt.Fprintf(seal, "%x %d %d\n", n.Hash, n.Start, n.End)
	seal.Write(text)
	return seal.Sum(nil)
}

// apply parses all but the app_state. It returns nil unless the note is of this text.
func (n genesisNote) apply(text []byte) *Genesis {
	const standIn = "0"
	if n.Start < 0 || n.End <= n.Start || n.End > len(text) || len(n.Hash) != len(chain.Hash{}) || !bytes.Equal(n.Seal, n.seal(text)) {
		return nil
	}
	genesis, err := chain.ParseGenesis(slices.Concat(text[:n.Start], []byte(standIn), text[n.End:]))
	if err != nil || string(genesis.AppState) != standIn {
		return nil
	}
	genesis.AppState = text[n.Start:n.End:n.End]
	return &Genesis{genesis, chain.Hash(n.Hash)}
}

// recall returns nil unless the home has a good note on this text.
func (d Dir) recall(text []byte) *Genesis {
	var note genesisNote
	saved, err := textfile.Read(d.genesisNote(), maxKeyFileSize)
	if err != nil || json.Unmarshal(saved, &note) != nil {
		return nil
	}
	return note.apply(text)
}

// LoadGenesis returns the home's genesis. Only the first call for a large file is slow.
// It needs no lock, since a note is written whole and fits only one text.
func (d Dir) LoadGenesis(ctx context.Context, log *slog.Logger) (*Genesis, error) {
	text, err := readGenesisText(ctx, d.Genesis())
	if err != nil {
		return nil, err
	}
	if genesis := d.recall(text); genesis != nil {
		return genesis, nil
	}
	if len(text) >= LargeGenesis {
		log.Info("checking and hashing the genesis, which is done once", "bytes", len(text))
	}
	genesis, err := unlessCancelled(ctx, func() (*Genesis, error) {
		parsed, err := parseGenesis(d.Genesis(), text)
		if err != nil {
			return nil, err
		}
		return &Genesis{parsed, parsed.Hash()}, nil
	})
	if err == nil && len(genesis.AppState) >= LargeGenesis {
		if err := d.note(genesis, text); err != nil {
			log.Warn("cannot save the hash of the genesis, so the next start will be as slow", "err", err)
		}
	}
	return genesis, err
}

func (d Dir) note(genesis *Genesis, text []byte) error {
	note := genesisNote{Hash: genesis.hash[:], Start: bytes.Index(text, genesis.AppState)}
	note.End = note.Start + len(genesis.AppState)
	note.Seal = note.seal(text)
	saved, err := json.Marshal(note)
	if err != nil {
		return err
	}
	return durable.WriteFile(d.genesisNote(), saved, 0o600)
}

// PeekGenesis reads the genesis in any file, quickly if the home has a note on it.
// It writes nothing.
func (d Dir) PeekGenesis(ctx context.Context, path string) (*chain.Genesis, error) {
	text, err := readGenesisText(ctx, path)
	if err != nil {
		return nil, err
	}
	if genesis := d.recall(text); genesis != nil {
		return genesis.Genesis, nil
	}
	return unlessCancelled(ctx, func() (*chain.Genesis, error) { return parseGenesis(path, text) })
}

func readGenesisText(ctx context.Context, path string) ([]byte, error) {
	return unlessCancelled(ctx, func() ([]byte, error) { return textfile.Read(path, maxGenesisSize) })
}

// unlessCancelled is for work that cannot be interrupted and changes nothing, and so
// may be left to finish alone.
func unlessCancelled[T any](ctx context.Context, work func() (T, error)) (none T, _ error) {
	if err := ctx.Err(); err != nil {
		return none, err
	}
	var result T
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = work()
		done <- err
	}()
	select {
	case err := <-done:
		return result, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

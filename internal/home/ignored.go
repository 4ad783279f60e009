package home

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home/textfile"
)

// maxNamed bounds the warnings about one file, whose every validator may have a stray key.
const maxNamed = 30

// IgnoredKey is a key in a file that has no effect.
type IgnoredKey struct {
	File, Key string
	Hint      string // may be empty
}

// Warn logs the key.
func (k IgnoredKey) Warn(log *slog.Logger) {
	attrs := []any{"file", k.File, "key", fmt.Sprintf("%.200s", k.Key)}
	if k.Hint != "" {
		attrs = append(attrs, "hint", k.Hint)
	}
	log.Warn("ignoring a key that is unknown or repeated", attrs...)
}

// IgnoredKeys lists those of the home's key files, and of its genesis unless that is nil.
func (d Dir) IgnoredKeys(genesis *chain.Genesis) []IgnoredKey {
	keys := slices.Concat(ignoredInKeyFile(d.NodeKey()), ignoredInKeyFile(d.ValidatorKey()))
	if genesis != nil {
		keys = append(keys, IgnoredInGenesis(d.Genesis(), genesis)...)
	}
	return keys
}

// IgnoredInGenesis lists the ignored keys of the genesis that was read from a file.
func IgnoredInGenesis(file string, genesis *chain.Genesis) []IgnoredKey {
	keys := ignoredIn(file, genesis.Ignored)
	for i, k := range keys {
		if strings.HasSuffix(k.Key, ".feature.vote_extensions_enable_height") {
			keys[i].Hint = "that is CometBFT v1's; here, as in v0.38, it is abci.vote_extensions_enable_height"
		}
	}
	return keys
}

func ignoredIn(file string, paths []string) (keys []IgnoredKey) {
	for _, path := range paths[:min(len(paths), maxNamed)] {
		keys = append(keys, IgnoredKey{File: file, Key: path})
	}
	if more := len(paths) - maxNamed; more > 0 {
		keys[maxNamed-1].Hint = fmt.Sprintf("and %d more", more)
	}
	return keys
}

// ignoredInKeyFile leaves a file that is missing or bad to those who need it.
func ignoredInKeyFile(file string) []IgnoredKey {
	text, err := textfile.Read(file, maxKeyFileSize)
	if err != nil {
		return nil
	}
	return ignoredIn(file, strayKeys("", text, "address", "pub_key", "priv_key", "made_by"))
}

// strayKeys ignores case, as encoding/json does. Any object within is a typedKey.
func strayKeys(prefix string, object json.RawMessage, known ...string) (paths []string) {
	var fields map[string]json.RawMessage
	if json.Unmarshal(object, &fields) != nil {
		return nil
	}
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		if slices.Contains(known, strings.ToLower(key)) {
			paths = append(paths, strayKeys(prefix+key+".", fields[key], "type", "value")...)
		} else {
			paths = append(paths, prefix+key)
		}
	}
	return paths
}

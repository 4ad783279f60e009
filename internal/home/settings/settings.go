// Package settings reads and writes a node's settings: config.toml, variables and
// flags. It knows none of them by name. They come in a [Table], which package node
// makes from its Config, and that is where a new one goes.
package settings

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/internal/home/spelling"
)

// A Setting ties a key of config.toml to a field.
type Setting struct {
	key     string
	comment string
	Value
}

// Key makes a setting. Its name is "section.key", and the file shows the comment above it.
func Key(name, comment string, v Value) Setting { return Setting{name, comment, v} }

// A Table lists the settings of one struct, in the order of the file.
type Table []Setting

// Set changes one setting, unless the text is not valid for it.
func (t Table) Set(key, text string) error {
	s, err := t.find(key)
	if err != nil {
		return err
	}
	return s.parse(text)
}

// ApplyEnv sets whatever the environment names. An empty variable counts as unset.
func (t Table) ApplyEnv(getenv func(string) string) error {
	for _, s := range t {
		name := "ROWCAST_" + strings.ToUpper(strings.ReplaceAll(s.key, ".", "_"))
		if text := getenv(name); text != "" {
			if err := s.parse(text); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	return nil
}

// Check holds each field to what its setting accepts, for those that code has set.
func (t Table) Check() error {
	for _, s := range t {
		if err := s.check(); err != nil {
			return fmt.Errorf("%s: %w", s.key, err)
		}
	}
	return nil
}

// find says of an unknown key what it may have been meant for.
func (t Table) find(key string) (Setting, error) {
	var keys []string
	for _, s := range t {
		if s.key == key {
			return s, nil
		}
		keys = append(keys, s.key)
	}
	switch ours, isComets := comet.Settings()[key]; {
	case ours != "":
		return Setting{}, fmt.Errorf("unknown key %q; that is CometBFT's, and here it is %s", key, ours)
	case isComets:
		return Setting{}, fmt.Errorf("unknown key %q; that is CometBFT's, and nothing here corresponds to it", key)
	}
	if meant := cmp.Or(inOtherSection(key, keys), spelling.Nearest(key, keys)); meant != "" {
		return Setting{}, fmt.Errorf("unknown key %q; did you mean %s?", key, meant)
	}
	return Setting{}, fmt.Errorf("unknown key %q", key)
}

// inOtherSection returns the one key, ours or the counterpart of CometBFT's, that differs
// from this one only in its section, as when a line is added at the end of the file.
func inOtherSection(key string, keys []string) string {
	name := func(key string) string { return key[strings.LastIndex(key, ".")+1:] }
	var found []string
	for _, ours := range keys {
		if name(ours) == name(key) {
			found = append(found, ours)
		}
	}
	for theirs, ours := range comet.Settings() {
		if name(theirs) == name(key) && ours != "" && !slices.Contains(found, ours) {
			found = append(found, ours)
		}
	}
	if len(found) != 1 {
		return ""
	}
	return found[0]
}

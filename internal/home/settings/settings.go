// Package settings reads and writes a node's settings: config.toml, variables and
// flags. It knows none of them by name. They come in a [Table], which package node
// makes from its Config, and that is where a new one goes.
package settings

import (
	"fmt"
	"strings"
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

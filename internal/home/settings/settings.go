// Package settings reads and writes a node's settings: config.toml, variables and
// flags. It knows none of them by name. They come in a [Table], which package node
// makes from its Config, and that is where a new one goes.
package settings

import (
	"fmt"
	"slices"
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

// Has reports whether there is a setting with the key.
func (t Table) Has(key string) bool {
	return slices.ContainsFunc(t, func(s Setting) bool { return s.key == key })
}

// Text returns a setting's value as TOML, or "" if there is no such key.
func (t Table) Text(key string) string {
	s, err := t.find(key)
	if err != nil {
		return ""
	}
	return s.format()
}

// Noting returns a table that calls note with the key of each setting that it sets.
func (t Table) Noting(note func(key string)) Table {
	noting := slices.Clone(t)
	for i, s := range t {
		noting[i].parse = func(text string) error {
			err := s.parse(text)
			if err == nil {
				note(s.key)
			}
			return err
		}
	}
	return noting
}

// Variable is the name of the one that stands for a key.
func Variable(key string) string {
	return "ROWCAST_" + strings.ToUpper(strings.ReplaceAll(key, ".", "_"))
}

// ApplyEnv sets whatever the environment names. An empty variable counts as unset.
func (t Table) ApplyEnv(getenv func(string) string) error {
	for _, s := range t {
		name := Variable(s.key)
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

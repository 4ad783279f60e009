package node

import (
	"maps"
	"regexp"
	"strings"

	"github.com/rowcast/rowcast/internal/home/settings"
)

// An origin is where a setting got its value, in a home that has more than one file for them.
type origin struct {
	name    string // what a message calls the setting
	value   string // as it was left; if it differs, code has set it since
	refusal error  // of the value that this source has
}

// noteOrigin leaves the old map to the copies of c that share it.
func (c *Config) noteOrigin(key string, from origin) {
	from.value = c.table().Text(key)
	origins := map[string]origin{}
	maps.Copy(origins, c.origins)
	origins[key] = from
	c.origins = origins
}

// noting is the table for a source whose settings go by the given names.
func (c *Config) noting(name func(key string) string) settings.Table {
	return c.table().Noting(func(key string) {
		if c.origins != nil {
			c.noteOrigin(key, origin{name: name(key)})
		}
	})
}

func inOwnFile(key string) string { return key + " in rowcast.toml" }

// name is what a message calls a setting: it says where the operator has to change it.
func (c *Config) name(key string) string {
	if from, ok := c.origins[key]; ok {
		return from.name
	}
	if c.dir().IsComet() {
		return inOwnFile(key)
	}
	return key
}

// keyInText matches what may be a key, with whatever says that it has been named already.
var keyInText = regexp.MustCompile(`(--)?\b[a-z0-9]+\.[a-z_]+\b( in \w+\.toml|, as )?|\bapp in config\.toml`)

// renamed has an error call each setting by its name, since most parts know only the key.
func (c *Config) renamed(err error) error {
	if err == nil || c.origins == nil {
		return err
	}
	table := c.table()
	return renamedError{err, keyInText.ReplaceAllStringFunc(err.Error(), func(found string) string {
		switch {
		case table.Has(found):
			return c.name(found)
		case strings.HasPrefix(found, "app in "):
			return c.name("app")
		}
		return found
	})}
}

type renamedError struct {
	cause error
	text  string
}

func (e renamedError) Error() string { return e.text }
func (e renamedError) Unwrap() error { return e.cause }

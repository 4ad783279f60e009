package node

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/textfile"
)

const maxConfigSize = 1 << 20

const configPreamble = `# Settings of a Rowcast node. A key that is left out takes its default.
#
# A variable such as ROWCAST_RPC_LISTEN beats the key it names (listen, in
# [rpc]), and a flag beats both.
`

// LoadConfig reads the settings of the home in dir. Whatever config.toml leaves
// out has its default, as has everything if there is no such file.
func LoadConfig(dir string) (Config, error) {
	// A discovery-only node's home has a key, and may have no genesis.
	if err := home.Dir(dir).Check(); err != nil && (dir == "" || !hasNodeKey(dir)) {
		return Config{}, err
	}
	return readConfig(dir)
}

func hasNodeKey(dir string) bool {
	_, err := os.Stat(home.Dir(dir).NodeKey())
	return err == nil
}

func readConfig(dir string) (Config, error) {
	cfg, path := DefaultConfig(dir), home.Dir(dir).Config()
	if !home.Exists(path) {
		return cfg, nil
	}
	text, err := textfile.Read(path, maxConfigSize)
	if err != nil {
		return Config{}, err
	}
	if err := cfg.decode(text); err != nil {
		return Config{}, fmt.Errorf("%s: %w", path, err)
	}
	return cfg, nil
}

func (c *Config) decode(text []byte) error {
	if len(bytes.TrimSpace(text)) == 0 {
		// More likely a failed copy than a wish to listen on every interface.
		return errors.New("it is empty; restore it, or remove it to take every default")
	}
	var root map[string]any
	if err := toml.Unmarshal(text, &root); err != nil {
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ := syntax.Position()
			lines := bytes.Split(text, []byte("\n"))
			return fmt.Errorf("line %d, %.80q: %w", line, lines[min(max(line, 1), len(lines))-1], err)
		}
		return err
	}
	if root["proxy_app"] != nil {
		return errors.New(`unknown key "proxy_app": these are CometBFT's settings; ` +
			"move the file away, and `rowcast init` will write Rowcast's beside your keys and genesis")
	}
	return c.decodeTable("", root, unquoted(text))
}

// unquoted returns, by key, how each value that has no quotes is written: a moniker
// of 1.10 is not the number 1.1.
func unquoted(validTOML []byte) map[string]string {
	written := map[string]string{}
	path := func(prefix string, node *unstable.Node) string {
		for parts := node.Key(); parts.Next(); {
			prefix += string(parts.Node().Data) + "."
		}
		return prefix
	}
	var parser unstable.Parser
	parser.Reset(validTOML)
	for section := ""; parser.NextExpression(); {
		node := parser.Expression()
		if node.Kind != unstable.KeyValue {
			section = path("", node)
		} else if v := node.Value(); v.Kind != unstable.String && v.Kind != unstable.Array && v.Kind != unstable.InlineTable {
			written[strings.TrimSuffix(path(section, node), ".")] = string(v.Data)
		}
	}
	return written
}

func (c *Config) hasSection(name string) bool {
	return slices.ContainsFunc(c.settings(), func(s setting) bool { return strings.HasPrefix(s.key, name+".") })
}

func (c *Config) decodeTable(prefix string, table map[string]any, written map[string]string) error {
	for _, name := range slices.Sorted(maps.Keys(table)) {
		var err error
		if section, ok := table[name].(map[string]any); ok && prefix == "" {
			if err = c.decodeTable(name+".", section, written); !c.hasSection(name) {
				c.unknownSections = append(c.unknownSections, name)
			}
		} else {
			err = c.decodeKey(prefix+name, table[name], written)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// decodeKey takes numbers and booleans quoted or not, and one string for a list.
func (c *Config) decodeKey(key string, v any, written map[string]string) error {
	s, err := c.setting(key)
	if err != nil {
		return err
	}
	if text, ok := written[key]; ok && s.isText {
		v = text
	}
	items, isList := v.([]any)
	if !isList || !s.isList {
		items = []any{v}
	}
	texts := make([]string, len(items))
	for i, item := range items {
		switch item.(type) {
		case []any, map[string]any:
			return fmt.Errorf("%s: unexpected list or table", key)
		}
		texts[i] = fmt.Sprint(item)
	}
	if err := s.parse(strings.Join(texts, ",")); err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	return nil
}

// encode writes config.toml, with a comment on every key.
func (c *Config) encode() []byte {
	b := bytes.NewBufferString(configPreamble)
	current := ""
	for _, s := range c.settings() {
		section, name, inSection := strings.Cut(s.key, ".")
		if !inSection {
			name = s.key
		} else if section != current {
			current = section
			fmt.Fprintf(b, "\n[%s]\n", section)
		}
		fmt.Fprintf(b, "\n# %s\n%s = %s\n", strings.ReplaceAll(s.comment, "\n", "\n# "), name, s.format())
	}
	return b.Bytes()
}

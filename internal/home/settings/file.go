package settings

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/rowcast/rowcast/internal/home/textfile"
)

const maxConfigSize = 1 << 20

const configPreamble = `# Settings of a Rowcast node. A key that is left out takes its default.
#
# A variable such as ROWCAST_RPC_LISTEN beats the key it names (listen, in
# [rpc]), and a flag beats both.
`

// Load sets whatever the file names. It returns the sections that it does not know,
// which are empty, or they would be errors.
func (t Table) Load(path string) (unknownSections []string, err error) {
	text, err := textfile.Read(path, maxConfigSize)
	if err != nil {
		return nil, err
	}
	if unknownSections, err = t.Decode(text); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return unknownSections, nil
}

// Decode is Load for a file's text.
func (t Table) Decode(text []byte) (unknownSections []string, err error) {
	root, err := parse(text)
	if err != nil {
		return nil, err
	}
	written := unquoted(text)
	for _, name := range slices.Sorted(maps.Keys(root)) {
		section, isSection := root[name].(map[string]any)
		if !isSection {
			err = t.decodeKey(name, root[name], written)
		} else if err = t.decodeSection(name, section, written); !t.hasSection(name) {
			unknownSections = append(unknownSections, name)
		}
		if err != nil {
			return nil, err
		}
	}
	return unknownSections, nil
}

func parse(text []byte) (root map[string]any, _ error) {
	if len(bytes.TrimSpace(text)) == 0 {
		// More likely a failed copy than a wish to listen on every interface.
		return nil, errors.New("it is empty; restore it, or remove it to take every default")
	}
	if err := toml.Unmarshal(text, &root); err != nil {
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ := syntax.Position()
			lines := bytes.Split(text, []byte("\n"))
			return nil, fmt.Errorf("line %d, %.80q: %w", line, lines[min(max(line, 1), len(lines))-1], err)
		}
		return nil, err
	}
	return root, nil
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

func (t Table) hasSection(name string) bool {
	return slices.ContainsFunc(t, func(s Setting) bool { return strings.HasPrefix(s.key, name+".") })
}

func (t Table) decodeSection(section string, keys map[string]any, written map[string]string) error {
	for _, name := range slices.Sorted(maps.Keys(keys)) {
		if err := t.decodeKey(section+"."+name, keys[name], written); err != nil {
			return err
		}
	}
	return nil
}

// decodeKey takes numbers and booleans quoted or not, and one string for a list.
func (t Table) decodeKey(key string, v any, written map[string]string) error {
	s, err := t.find(key)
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

// Encode writes config.toml, with a comment on every key.
func (t Table) Encode() []byte {
	b := bytes.NewBufferString(configPreamble)
	current := ""
	for _, s := range t {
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

package settings

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/rowcast/rowcast/internal/comet/cometconfig"
	"github.com/rowcast/rowcast/internal/home/spelling"
)

// find says of an unknown key what it may have been meant for.
func (t Table) find(key string) (Setting, error) {
	var keys []string
	for _, s := range t {
		if s.key == key {
			return s, nil
		}
		keys = append(keys, s.key)
	}
	switch ours, isComets := cometconfig.Keys()[key]; {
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
	for theirs, ours := range cometconfig.Keys() {
		if name(theirs) == name(key) && ours != "" && !slices.Contains(found, ours) {
			found = append(found, ours)
		}
	}
	if len(found) != 1 {
		return ""
	}
	return found[0]
}

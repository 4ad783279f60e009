package node

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	cmtconfig "github.com/cometbft/cometbft/config"

	"github.com/rowcast/rowcast/internal/comet/cometconfig"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/spelling"
)

// loadComet takes the keys of a config.toml that is CometBFT's.
func (c *Config) loadComet(file cometconfig.Values) error {
	path, known := home.At(c.Home).Config(), slices.Sorted(maps.Keys(cometconfig.Keys()))
	for _, key := range file.Unknown() {
		// CometBFT would pass over it, but it may be what keeps a validator hidden.
		if c.table().Has(key) {
			return fmt.Errorf("%s: %s is Rowcast's, and this file is CometBFT's; move the key to %s", path, key, home.At(c.Home).OwnConfig())
		}
		ignored := home.IgnoredKey{File: path, Key: key}
		if meant := spelling.Nearest(key, known); meant != "" {
			ignored.Hint = "did you mean " + meant + "?"
		}
		c.ignored = append(c.ignored, ignored)
	}
	c.comet, c.StayUpOnAppFailure = file.WithDefaults(), true // as CometBFT does
	for _, s := range c.comet.Settings() {
		_ = c.take(s, inCometsFile)
	}
	return nil
}

// ApplyComet is for a program that reads CometBFT's config.toml itself, and lays its own flags
// and variables over it, as the Cosmos SDK does. It sets whatever current has changed from the
// file that [LoadConfig] read, and the keys in flagged, such as "rpc.laddr", even if it has not.
// It passes over names that are not keys.
//
// It fails on a changed value that is malformed. [New] refuses the keys that cannot be honoured.
func (c *Config) ApplyComet(current *cmtconfig.Config, flagged ...string) error {
	before := c.comet.WithDefaults()
	now := maps.Clone(before) // a newer file has keys that the linked CometBFT lacks
	maps.Copy(now, cometconfig.FromConfig(current))
	name := func(key string) string {
		switch {
		case slices.Contains(flagged, key):
			return "--" + key
		case now[key] != before[key]:
			return key + ", as the program or its variables set it"
		}
		return inCometsFile(key)
	}
	c.comet, c.cometName = now, name
	was := before.Settings()
	for i, s := range now.Settings() {
		isSame := s.Text == was[i].Text && (s.Refusal == nil) == (was[i].Refusal == nil)
		if isSame && !slices.ContainsFunc(s.From, func(key string) bool { return slices.Contains(flagged, key) }) {
			continue
		}
		if err := c.take(s, name); err != nil {
			return err
		}
	}
	return nil
}

func inCometsFile(key string) string { return key + " in config.toml" }

// take sets what it can. What it cannot waits as a refusal, since a later source may replace
// it, or the command have no use for it. It also returns one that is for a malformed value.
func (c *Config) take(s cometconfig.Setting, name func(key string) string) (malformed error) {
	from := origin{name: name(s.From[0])}
	if s.Refusal != nil {
		from.refusal = fmt.Errorf("%s: %s", name(s.Refusal.Key), s.Refusal.Reason)
	} else if err := c.table().Set(s.Key, s.Text); err != nil {
		malformed = fmt.Errorf("%s: %w", from.name, err)
		from.refusal = malformed
	}
	c.noteOrigin(s.Key, from)
	return malformed
}

// refusal returns the first of CometBFT's keys that cannot be honoured, among the settings that are wanted.
func (c *Config) refusal(isWanted func(key string) bool) error {
	for _, key := range slices.Sorted(maps.Keys(c.origins)) {
		if from := c.origins[key]; from.refusal != nil && isWanted(key) && from.value == c.table().Text(key) {
			return from.refusal
		}
	}
	return nil
}

// refusalOfPeering is for those who use only the [p2p] section.
func (c *Config) refusalOfPeering() error {
	return c.refusal(func(key string) bool { return strings.HasPrefix(key, "p2p.") })
}

func (c *Config) refusalOfNode(isEmbedded bool) error {
	if err := c.refusal(func(key string) bool { return key != "app" || !isEmbedded }); err != nil {
		return err
	}
	return c.cometRefusal(cometconfig.Values.Refusal)
}

func (c *Config) cometRefusal(find func(cometconfig.Values) *cometconfig.Refusal) error {
	if c.comet == nil {
		return nil
	}
	r := find(c.comet)
	if r == nil {
		return nil
	}
	return fmt.Errorf("%s: %s", c.nameOfComets(r.Key), r.Reason)
}

func (c *Config) nameOfComets(key string) string {
	if c.cometName != nil {
		return c.cometName(key)
	}
	return inCometsFile(key)
}

func warnOfUnheeded(b *base) {
	if b.cfg.comet == nil {
		return
	}
	unheeded := b.cfg.comet.Unheeded()
	for _, key := range slices.Sorted(maps.Keys(unheeded)) {
		b.log.Warn("a setting has no effect in Rowcast", "key", b.cfg.nameOfComets(key), "instead", unheeded[key])
	}
}

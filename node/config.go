package node

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
)

// Config is a node's settings. Start from [DefaultConfig] or [LoadConfig]. The
// config.toml that [Init] writes explains each one.
//
// Sections are converted field by field to the types behind them, so that those
// can change without changing this package's.
type Config struct {
	Home      string // the directory with config/ and data/
	Moniker   string
	App       string // "kvstore", "noop" or an ABCI address; see also WithApplication
	LogLevel  slog.Level
	LogFormat string // "text" or "json"

	P2P       P2PConfig
	RPC       RPCConfig
	Consensus ConsensusConfig
	Blocksync BlocksyncConfig
	Mempool   MempoolConfig
	Storage   StorageConfig

	unknownSections []string // of the file; they are empty, or they would be errors
}

// DefaultConfig returns the settings of a new node in the given home.
func DefaultConfig(home string) Config {
	return Config{
		Home:      home,
		Moniker:   "rowcast",
		App:       "kvstore",
		LogFormat: "text",
		P2P:       defaultP2P(),
		RPC:       defaultRPC(),
		Consensus: defaultConsensus(),
		Blocksync: defaultBlocksync(),
		Mempool:   defaultMempool(),
		Storage:   defaultStorage(),
	}
}

// settings is the one list behind the file, the environment and Set, in the
// order of the file.
func (c *Config) settings() []setting {
	general := []setting{
		{"moniker", "A name for people, shown by the RPC's status.",
			text(&c.Moniker, anything)},
		{"app", "The application: \"kvstore\" (key=value), \"noop\" (accepts any bytes), or the address\nof an ABCI server: tcp://HOST:PORT, unix://PATH or grpc://HOST:PORT.\nA chain keeps the application it started with.",
			text(&c.App, checkApp)},
		{"log_level", "debug, info, warn or error.",
			level(&c.LogLevel)},
		{"log_format", "text, or json for one object a line.",
			text(&c.LogFormat, checkLogFormat)},
	}
	return slices.Concat(
		general,
		c.P2P.settings(),
		c.RPC.settings(),
		c.Consensus.settings(),
		c.Blocksync.settings(),
		c.Mempool.settings(),
		c.Storage.settings(),
	)
}

// Set changes the setting with the given key in config.toml, such as
// "rpc.listen". The items of a list are separated by commas or spaces.
func (c *Config) Set(key, text string) error {
	s, err := c.setting(key)
	if err != nil {
		return err
	}
	return s.parse(text)
}

// ApplyEnv sets whatever the environment names: ROWCAST_RPC_LISTEN stands for
// rpc.listen, and so on. An empty variable counts as unset.
func (c *Config) ApplyEnv(getenv func(string) string) error {
	for _, s := range c.settings() {
		name := "ROWCAST_" + strings.ToUpper(strings.ReplaceAll(s.key, ".", "_"))
		if text := getenv(name); text != "" {
			if err := s.parse(text); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	return nil
}

func (c *Config) validate() error {
	for _, s := range c.settings() {
		if err := s.check(); err != nil {
			return fmt.Errorf("%s: %w", s.key, err)
		}
	}
	if err := c.P2P.validate(); err != nil {
		return err
	}
	if err := c.Mempool.internal().Validate(); err != nil {
		return fmt.Errorf("mempool.%w", err)
	}
	return nil
}

func checkLogFormat(format string) error {
	if format != "text" && format != "json" {
		return fmt.Errorf("want text or json, got %q", format)
	}
	return nil
}

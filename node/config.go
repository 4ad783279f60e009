package node

import (
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/rowcast/rowcast/internal/app/builtin"
	"github.com/rowcast/rowcast/internal/app/remote"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/settings"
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

	// StayUpOnAppFailure has a node whose application fails a block go on serving
	// peers and clients, where Run would otherwise return the failure.
	StayUpOnAppFailure bool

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

func (c *Config) dir() home.Dir { return home.At(c.Home) }

// name is what a message calls a setting.
func (c *Config) name(key string) string { return key }

// LoadConfig reads the settings of the home in dir. Whatever config.toml leaves
// out has its default, as has everything if there is no such file.
func LoadConfig(dir string) (Config, error) {
	// A discovery-only node's home has a key, and may have no genesis.
	if err := home.At(dir).Check(); err != nil && (dir == "" || !hasNodeKey(dir)) {
		return Config{}, err
	}
	return readConfig(dir)
}

func hasNodeKey(dir string) bool {
	_, err := os.Stat(home.At(dir).NodeKey())
	return err == nil
}

func readConfig(dir string) (Config, error) {
	cfg, path := DefaultConfig(dir), home.At(dir).Config()
	if !home.Exists(path) {
		return cfg, nil
	}
	var err error
	if cfg.unknownSections, err = cfg.table().Load(path); err != nil {
		return Config{}, err
	}
	return cfg, nil
}

// table is the one list behind the file, the environment and Set, in the
// order of the file.
func (c *Config) table() settings.Table {
	general := settings.Table{
		settings.Key("moniker", "A name for people, shown by the RPC's status.",
			settings.Text(&c.Moniker, nil)),
		settings.Key("app", "The application: \"kvstore\" (key=value), \"noop\" (accepts any bytes), or the address\nof an ABCI server: tcp://HOST:PORT, unix://PATH or grpc://HOST:PORT.\nA chain keeps the application it started with.",
			settings.Text(&c.App, checkApp)),
		settings.Key("stay_up_on_app_failure", "Whether to stay up when the application fails a block, as at an upgrade. The node then\nsigns nothing, serves that block to peers and reports its height. Otherwise it exits.",
			settings.Bool(&c.StayUpOnAppFailure)),
		settings.Key("log_level", "debug, info, warn or error.",
			settings.Level(&c.LogLevel)),
		settings.Key("log_format", "text, or json for one object a line.",
			settings.Text(&c.LogFormat, checkLogFormat)),
	}
	return slices.Concat(
		general,
		c.P2P.table(),
		c.RPC.table(),
		c.Consensus.table(),
		c.Blocksync.table(),
		c.Mempool.table(),
		c.Storage.table(),
	)
}

// Set changes the setting with the given key in config.toml, such as
// "rpc.listen". The items of a list are separated by commas or spaces.
func (c *Config) Set(key, text string) error { return c.table().Set(key, text) }

// ApplyEnv sets whatever the environment names: ROWCAST_RPC_LISTEN stands for
// rpc.listen, and so on. An empty variable counts as unset.
func (c *Config) ApplyEnv(getenv func(string) string) error { return c.table().ApplyEnv(getenv) }

func (c *Config) validate() error {
	if err := c.table().Check(); err != nil {
		return err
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

func checkApp(name string) error {
	switch {
	case builtin.Has(name):
		return nil
	case strings.Contains(name, ":"):
		return remote.CheckAddress(name)
	}
	return fmt.Errorf("unknown application %q, want %s, or an address such as tcp://127.0.0.1:26658", name, strings.Join(builtin.Names(), ", "))
}

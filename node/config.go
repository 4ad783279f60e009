package node

import (
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/rowcast/rowcast/internal/app/builtin"
	"github.com/rowcast/rowcast/internal/app/remote"
	"github.com/rowcast/rowcast/internal/comet/cometconfig"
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
	Signer    SignerConfig
	Blocksync BlocksyncConfig
	Mempool   MempoolConfig
	Storage   StorageConfig

	ignored   []home.IgnoredKey       // in the files
	origins   map[string]origin       // by key; nil if the only file is a config.toml of Rowcast's
	comet     cometconfig.Values      // nil unless config.toml is CometBFT's
	cometName func(key string) string // names one of those keys, once ApplyComet has changed them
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

func (c *Config) dir() home.Dir { return settings.Place(c.Home, c.comet) }

// LoadConfig reads the settings of the home in dir: config/config.toml, and over it
// config/rowcast.toml. Either may be missing, and whatever they leave out has its default.
//
// config.toml may be CometBFT's. Its keys are then translated, the files are where it
// says, and [New] refuses by name a key that matters and cannot be honoured.
func LoadConfig(dir string) (Config, error) {
	if dir == "" {
		return Config{}, home.At(dir).Check()
	}
	cfg, err := readConfig(dir)
	if err != nil {
		return Config{}, err
	}
	// A discovery-only node's home has a key, and may have no genesis.
	if err := cfg.dir().Check(); err != nil && !hasNodeKey(cfg.dir()) {
		return Config{}, err
	}
	return cfg, nil
}

func hasNodeKey(dir home.Dir) bool {
	_, err := os.Stat(dir.NodeKey())
	return err == nil
}

func readConfig(path string) (Config, error) {
	cfg, dir := DefaultConfig(path), home.At(path)
	comet, err := settings.ReadComet(path)
	if comet != nil {
		err = cfg.loadComet(comet)
	} else if err == nil {
		err = cfg.load(dir.Config(), cfg.table())
	}
	if err == nil {
		err = cfg.load(dir.OwnConfig(), cfg.table().Noting(func(key string) { cfg.noteOrigin(key, origin{name: inOwnFile(key)}) }))
	}
	if err != nil {
		return Config{}, err
	}
	return cfg, nil
}

// load reads a file of Rowcast's settings, if it exists.
func (c *Config) load(path string, table settings.Table) error {
	if !home.Exists(path) {
		return nil
	}
	unknownSections, err := table.Load(path)
	for _, section := range unknownSections {
		c.ignored = append(c.ignored, home.IgnoredKey{File: path, Key: section})
	}
	return err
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
		c.Signer.table(),
		c.Blocksync.table(),
		c.Mempool.table(),
		c.Storage.table(),
	)
}

// Set changes the setting with the given key in config.toml, such as
// "rpc.listen". The items of a list are separated by commas or spaces.
func (c *Config) Set(key, text string) error {
	return c.noting(func(key string) string { return key + ", as a flag or the program sets it" }).Set(key, text)
}

// ApplyEnv sets whatever the environment names: ROWCAST_RPC_LISTEN stands for
// rpc.listen, and so on. An empty variable counts as unset.
func (c *Config) ApplyEnv(getenv func(string) string) error {
	return c.noting(settings.Variable).ApplyEnv(getenv)
}

func (c *Config) validate() (err error) {
	defer func() { err = c.renamed(err) }()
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

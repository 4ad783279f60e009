package node

import (
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/mempool"
	"github.com/rowcast/rowcast/internal/rpc"
)

// Config is a node's settings. Start from [DefaultConfig] or [LoadConfig]. The
// config.toml that [Init] writes explains each one.
type Config struct {
	Home     string // the directory with config/ and data/
	Moniker  string
	App      string // "kvstore" or "noop"; see also WithApplication
	LogLevel slog.Level

	P2P       P2PConfig
	RPC       RPCConfig
	Consensus ConsensusConfig
	Mempool   MempoolConfig
}

// P2PConfig is the [p2p] section. Addresses are multiaddrs.
type P2PConfig struct {
	Listen      []string
	Bootstrap   []string
	Persistent  []string
	TargetPeers int
	DHT         bool
}

// RPCConfig is the [rpc] section.
type RPCConfig struct {
	Listen         string // host:port; empty turns the RPC off
	MaxBodyBytes   int64
	MaxConnections int
	CommitTimeout  time.Duration
}

// ConsensusConfig is the [consensus] section.
type ConsensusConfig struct {
	BlockInterval       time.Duration
	TimeoutPropose      time.Duration
	TimeoutProposeDelta time.Duration
	TimeoutVote         time.Duration
	TimeoutVoteDelta    time.Duration
}

// MempoolConfig is the [mempool] section.
type MempoolConfig struct {
	MaxTxs     int
	MaxBytes   int64
	MaxTxBytes int
	CacheSize  int
	Recheck    bool
}

// DefaultConfig returns the settings of a new node in the given home.
func DefaultConfig(home string) Config {
	server, timeouts, pool := rpc.DefaultConfig(), consensus.DefaultTimeouts(), mempool.DefaultConfig()
	return Config{
		Home:    home,
		Moniker: "rowcast",
		App:     "kvstore",
		P2P: P2PConfig{
			Listen:      []string{"/ip4/0.0.0.0/tcp/26656", "/ip4/0.0.0.0/udp/26656/quic-v1"},
			TargetPeers: 12,
			DHT:         true,
		},
		RPC: RPCConfig{
			Listen:         server.Listen,
			MaxBodyBytes:   server.MaxBodyBytes,
			MaxConnections: server.MaxConnections,
			CommitTimeout:  server.CommitTimeout,
		},
		Consensus: ConsensusConfig{
			BlockInterval:       timeouts.BlockInterval,
			TimeoutPropose:      timeouts.Propose,
			TimeoutProposeDelta: timeouts.ProposeDelta,
			TimeoutVote:         timeouts.Vote,
			TimeoutVoteDelta:    timeouts.VoteDelta,
		},
		Mempool: MempoolConfig{
			MaxTxs:     pool.MaxTxs,
			MaxBytes:   pool.MaxBytes,
			MaxTxBytes: pool.MaxTxBytes,
			CacheSize:  pool.CacheSize,
			Recheck:    pool.Recheck,
		},
	}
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
	if err := c.Mempool.internal().Validate(); err != nil {
		return fmt.Errorf("mempool.%w", err)
	}
	return nil
}

// The sections are converted field by field, so that the types behind them can
// change without changing this package's.

func (c RPCConfig) internal() rpc.Config {
	cfg := rpc.DefaultConfig()
	cfg.Listen, cfg.MaxBodyBytes, cfg.MaxConnections, cfg.CommitTimeout = c.Listen, c.MaxBodyBytes, c.MaxConnections, c.CommitTimeout
	return cfg
}

func (c MempoolConfig) internal() mempool.Config {
	cfg := mempool.DefaultConfig()
	cfg.MaxTxs, cfg.MaxBytes, cfg.MaxTxBytes, cfg.CacheSize, cfg.Recheck = c.MaxTxs, c.MaxBytes, c.MaxTxBytes, c.CacheSize, c.Recheck
	return cfg
}

func (c ConsensusConfig) timeouts() consensus.Timeouts {
	return consensus.Timeouts{
		Propose: c.TimeoutPropose, ProposeDelta: c.TimeoutProposeDelta,
		Vote: c.TimeoutVote, VoteDelta: c.TimeoutVoteDelta,
		BlockInterval: c.BlockInterval,
	}
}

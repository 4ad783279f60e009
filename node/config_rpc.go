package node

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/rowcast/rowcast/internal/rpc"
)

// RPCConfig is the [rpc] section.
type RPCConfig struct {
	Listen         string // host:port; empty turns the RPC off
	MaxBodyBytes   int64
	MaxConnections int
	CommitTimeout  time.Duration
}

func defaultRPC() RPCConfig {
	server := rpc.DefaultConfig()
	return RPCConfig{
		Listen:         server.Listen,
		MaxBodyBytes:   server.MaxBodyBytes,
		MaxConnections: server.MaxConnections,
		CommitTimeout:  server.CommitTimeout,
	}
}

func (c *RPCConfig) settings() []setting {
	return []setting{
		{"rpc.listen", "The host and port of the RPC, or \"\" for none. It has no authentication.",
			text(&c.Listen, checkHostPort)},
		{"rpc.max_body_bytes", "The largest request. A transaction grows by a third in base64.",
			integer(&c.MaxBodyBytes, 1)},
		{"rpc.max_connections", "The most connections at once.",
			integer(&c.MaxConnections, 1)},
		{"rpc.commit_timeout", "How long broadcast_tx_commit waits for a block.",
			duration(&c.CommitTimeout, time.Millisecond)},
	}
}

func (c *RPCConfig) internal() rpc.Config {
	cfg := rpc.DefaultConfig()
	cfg.Listen, cfg.MaxBodyBytes, cfg.MaxConnections, cfg.CommitTimeout = c.Listen, c.MaxBodyBytes, c.MaxConnections, c.CommitTimeout
	return cfg
}

func checkHostPort(addr string) error {
	if addr == "" {
		return nil
	}
	_, port, err := net.SplitHostPort(strings.TrimPrefix(addr, "tcp://"))
	_, portErr := strconv.ParseUint(port, 10, 16)
	if errors.Join(err, portErr) != nil {
		return fmt.Errorf("%q is not a host and port, such as 127.0.0.1:26657", addr)
	}
	return nil
}

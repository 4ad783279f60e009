package node

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/rowcast/rowcast/internal/api/metrics"
	"github.com/rowcast/rowcast/internal/api/rpc"
	"github.com/rowcast/rowcast/internal/home/settings"
)

// RPCConfig is the [rpc] section.
type RPCConfig struct {
	Listen                    string // host:port; empty turns the RPC off
	MaxBodyBytes              int64
	MaxConnections            int
	CommitTimeout             time.Duration
	MaxSubscriptionClients    int
	MaxSubscriptionsPerClient int
	MaxLargeResponses         int
	CORSOrigins               []string
	Pprof                     bool
	PprofListen               string // host:port; empty for none
	MetricsListen             string // host:port; empty for none but the RPC's
	MetricsNamespace          string // the prefix of CometBFT's metrics; empty for none of them
}

func defaultRPC() RPCConfig {
	server := rpc.DefaultConfig()
	return RPCConfig{
		Listen:                    server.Listen,
		MaxBodyBytes:              server.MaxBodyBytes,
		MaxConnections:            server.MaxConnections,
		CommitTimeout:             server.CommitTimeout,
		MaxSubscriptionClients:    server.MaxSubscriptionClients,
		MaxSubscriptionsPerClient: server.MaxSubscriptionsPerClient,
		MaxLargeResponses:         server.MaxLargeResponses,
	}
}

func (c *RPCConfig) table() settings.Table {
	return settings.Table{
		settings.Key("rpc.listen", "The host and port of the RPC, or \"\" for none. It has no authentication.",
			settings.Text(&c.Listen, checkHostPort)),
		settings.Key("rpc.max_body_bytes", "The largest request. A transaction grows by a third in base64.",
			settings.Integer(&c.MaxBodyBytes, 1)),
		settings.Key("rpc.max_connections", "The most connections at once, WebSockets included.",
			settings.Integer(&c.MaxConnections, 1)),
		settings.Key("rpc.commit_timeout", "How long broadcast_tx_commit waits for a block.",
			settings.Duration(&c.CommitTimeout, time.Millisecond)),
		settings.Key("rpc.max_subscription_clients", "The most WebSockets that may have subscriptions.",
			settings.Integer(&c.MaxSubscriptionClients, 0)),
		settings.Key("rpc.max_subscriptions_per_client", "The most subscriptions of each.",
			settings.Integer(&c.MaxSubscriptionsPerClient, 0)),
		settings.Key("rpc.max_large_responses", "The most calls that may load blocks at once, and the most large responses being sent.",
			settings.Integer(&c.MaxLargeResponses, 1)),
		settings.Key("rpc.cors_origins", "The web pages that may use the RPC: \"https://app.example\", \"https://*.example\" or \"*\".",
			settings.List(&c.CORSOrigins, parseOrigins)),
		settings.Key("rpc.pprof", "Whether to serve Go's profiles at /debug/pprof/.",
			settings.Bool(&c.Pprof)),
		settings.Key("rpc.pprof_listen", "A host and port that serves those and nothing else, or \"\" for none. If it is taken, the node only warns.",
			settings.Text(&c.PprofListen, checkHostPort)),
		settings.Key("rpc.metrics_listen", "A further host and port that serves /metrics and nothing else, or \"\" for none.",
			settings.Text(&c.MetricsListen, checkHostPort)),
		settings.Key("rpc.metrics_namespace", "The prefix, such as \"cometbft\", under which to give CometBFT's metrics too, or \"\" for none.",
			settings.Text(&c.MetricsNamespace, metrics.CheckNamespace)),
	}
}

func (c *RPCConfig) internal() rpc.Config {
	cfg := rpc.DefaultConfig()
	cfg.Listen, cfg.MaxBodyBytes, cfg.MaxConnections, cfg.CommitTimeout = c.Listen, c.MaxBodyBytes, c.MaxConnections, c.CommitTimeout
	cfg.MaxSubscriptionClients, cfg.MaxSubscriptionsPerClient = c.MaxSubscriptionClients, c.MaxSubscriptionsPerClient
	cfg.MaxLargeResponses, cfg.CORSOrigins = c.MaxLargeResponses, c.CORSOrigins
	return cfg
}

func parseOrigins(origins []string) ([]string, error) {
	cfg := rpc.DefaultConfig()
	cfg.CORSOrigins = origins
	return origins, cfg.Validate()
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

package rpc

import (
	"fmt"
	"time"

	"github.com/rowcast/rowcast/internal/api/jsonrpc"
)

const (
	engineTimeout    = 10 * time.Second // for the consensus engine to answer
	indexTimeout     = 2 * time.Second  // for the index to reach the latest block
	executionTimeout = time.Minute      // for the application to finish a block that a call asks for
)

// Config is what an operator may set.
type Config struct {
	// Listen is HOST:PORT, with or without "tcp://".
	Listen string
	// MaxBodyBytes bounds a request's body, and also its URL with the headers.
	MaxBodyBytes int64
	// MaxConnections bounds the connections served at once; more wait their
	// turn. At most half of them may sit in broadcast_tx_commit.
	MaxConnections int
	// CommitTimeout is how long broadcast_tx_commit waits for a block.
	CommitTimeout time.Duration
	// MaxSubscriptionClients bounds the WebSockets that have subscriptions.
	MaxSubscriptionClients int
	// MaxSubscriptionsPerClient bounds the subscriptions of each.
	MaxSubscriptionsPerClient int
	// MaxLargeResponses bounds the calls that load blocks at once, and also the
	// large responses being sent. More wait their turn.
	MaxLargeResponses int
	// CORSOrigins are the web pages that may use the RPC, WebSocket included:
	// "https://app.example", "https://*.example" or "*".
	CORSOrigins []string
}

// DefaultConfig listens on loopback and has room for a 2 MiB transaction in hex.
func DefaultConfig() Config {
	limits := jsonrpc.DefaultConfig()
	return Config{
		Listen: "127.0.0.1:26657", CommitTimeout: 10 * time.Second, MaxSubscriptionClients: 100, MaxSubscriptionsPerClient: 5,
		MaxBodyBytes: limits.MaxBodyBytes, MaxConnections: limits.MaxConnections, MaxLargeResponses: limits.MaxLargeResponses,
	}
}

// Validate reports the first setting that cannot work.
func (c Config) Validate() error {
	switch err := c.transport().Validate(); {
	case err != nil:
		return err
	case c.CommitTimeout <= 0:
		return fmt.Errorf("the commit timeout is %v, want a positive time", c.CommitTimeout)
	case c.MaxSubscriptionClients < 0 || c.MaxSubscriptionsPerClient < 0:
		return fmt.Errorf("the subscription limits are %d clients and %d for each, want 0 or more", c.MaxSubscriptionClients, c.MaxSubscriptionsPerClient)
	}
	return nil
}

func (c Config) transport() jsonrpc.Config {
	return jsonrpc.Config{
		Listen: c.Listen, MaxBodyBytes: c.MaxBodyBytes, MaxConnections: c.MaxConnections,
		MaxLargeResponses: c.MaxLargeResponses, CORSOrigins: c.CORSOrigins,
	}
}

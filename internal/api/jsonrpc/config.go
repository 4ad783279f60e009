package jsonrpc

import (
	"fmt"
	"net"
	"strings"
	"time"
)

const (
	headerTimeout = 15 * time.Second // a URL can be as long as a body
	readTimeout   = 30 * time.Second // for the whole request
	writeTimeout  = 30 * time.Second // for each piece of a response, so that a slow reader can still fetch a large one
	idleTimeout   = 2 * time.Minute  // longer than Go's clients wait, so that they hang up first
	turnTimeout   = 10 * time.Second // for room for a large request or response
	pingInterval  = 27 * time.Second // keeps a WebSocket open through proxies
	stopGrace     = 250 * time.Millisecond
)

// Each connection may hold a small request and a small response at any time.
// Larger ones share two budgets. These sizes, the subscribers' budget and a full
// mempool together keep a node with the default settings under 1 GiB.
const (
	smallRequestBytes  = 16 << 10
	smallResponseBytes = 32 << 10
	requestsInFlight   = 8 // of the largest size, or of 5 MiB if that is more
	responseBudget     = 96 << 20

	// While others wait for room, a request that has some must keep up this rate.
	progressBytes = 64 << 10
	stallTimeout  = 2 * time.Second
)

// Config is what an operator may set.
type Config struct {
	// Listen is HOST:PORT, with or without "tcp://".
	Listen string
	// MaxBodyBytes bounds a request's body, and also its URL with the headers.
	MaxBodyBytes int64
	// MaxConnections bounds the connections served at once; more wait their turn.
	MaxConnections int
	// MaxLargeResponses bounds the calls of Large routes at once, and also the
	// large responses being sent. More wait their turn.
	MaxLargeResponses int
	// CORSOrigins are the web pages that may use the RPC, WebSocket included:
	// "https://app.example", "https://*.example" or "*".
	CORSOrigins []string
}

// DefaultConfig has the limits that the budgets were sized for, and no address.
func DefaultConfig() Config {
	return Config{MaxBodyBytes: 5 << 20, MaxConnections: 900, MaxLargeResponses: 8}
}

// Validate reports the first setting that cannot work.
func (c Config) Validate() error {
	if _, port, err := net.SplitHostPort(c.address()); err != nil || port == "" || strings.Contains(c.address(), "/") {
		return fmt.Errorf("the listen address is %q, want HOST:PORT or tcp://HOST:PORT", c.Listen)
	}
	switch {
	case c.MaxBodyBytes <= 0 || c.MaxBodyBytes > 1<<30:
		return fmt.Errorf("the body limit is %d bytes, want 1 byte to 1 GiB", c.MaxBodyBytes)
	case c.MaxConnections <= 0:
		return fmt.Errorf("the connection limit is %d, want at least 1", c.MaxConnections)
	case c.MaxLargeResponses <= 0:
		return fmt.Errorf("the limit on large responses is %d, want at least 1", c.MaxLargeResponses)
	}
	for _, origin := range c.CORSOrigins {
		if !validOrigin(origin) {
			return fmt.Errorf(`the CORS origin is %q, want "*" or SCHEME://HOST[:PORT] with at most one *`, origin)
		}
	}
	return nil
}

func (c Config) address() string { return strings.TrimPrefix(c.Listen, "tcp://") }

// Package client calls a Rowcast node's RPC over HTTP.
//
// What the node refuses comes back as a *jsonrpc.Error. A transaction or query that
// the application rejects is no error: its result has a code other than zero.
package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/rowcast/rowcast/internal/api/jsonrpc"
)

// maxResponseBytes has room for the largest block in base64.
const maxResponseBytes = 512 << 20

// Client is safe for concurrent use. A call lasts as long as its context allows.
type Client struct {
	url  string
	name string // the URL without any password
	http *http.Client
}

// New returns a client of the node at addr: HOST:PORT, alone or after tcp://, or
// an HTTP URL. It does not connect yet.
func New(addr string) (*Client, error) {
	text := strings.TrimPrefix(addr, "tcp://")
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("the RPC address is %q, want HOST:PORT or an HTTP URL", addr)
	}
	transport := &http.Transport{
		DialContext:         (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
		MaxIdleConnsPerHost: 64,
		IdleConnTimeout:     90 * time.Second,
	}
	return &Client{url: u.String(), name: u.Redacted(), http: &http.Client{Transport: transport}}, nil
}

// Close drops the idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

type response struct {
	Result *json.RawMessage `json:"result"`
	Error  *jsonrpc.Error   `json:"error"`
}

// post sends a JSON-RPC message and decodes the reply into answer.
func post[A any](ctx context.Context, c *Client, message []byte) (answer A, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url, bytes.NewReader(message))
	if err != nil {
		return answer, err
	}
	req.Header.Set("Content-Type", "application/json")
	resp, err := c.http.Do(req)
	if err != nil {
		if wrapped, ok := errors.AsType[*url.Error](err); ok {
			err = wrapped.Err
		}
		return answer, fmt.Errorf("no answer from a node at %s: %w", c.name, err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(http.MaxBytesReader(nil, resp.Body, maxResponseBytes))
	if err != nil {
		return answer, fmt.Errorf("read the answer of %s: %w", c.name, err)
	}
	if resp.StatusCode == http.StatusOK && json.Unmarshal(body, &answer) == nil {
		return answer, nil
	}
	var refusal response
	if json.Unmarshal(body, &refusal) == nil && refusal.Error != nil {
		return answer, refusal.Error
	}
	return answer, fmt.Errorf("%s does not answer as a node's RPC does: HTTP status %d, %.80q", c.name, resp.StatusCode, body)
}

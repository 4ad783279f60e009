package host

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-yamux/v5"
	"github.com/quic-go/quic-go"
)

// refusal is why a host turns a peer away. It travels as the code with which the
// connection is closed, so the values are part of the protocol.
type refusal network.ConnErrorCode

const (
	welcome refusal = 0

	refusedAsBanned refusal = 0x5200 + iota
	refusedForGenesis
	refusedAsStranger
	refusedForRoom
	refusedWhileStarting
	refusedAsDouble
)

// explain returns what the refused side should know, or "" for a code that is not ours.
func (r refusal) explain() (string, slog.Level) {
	switch r {
	case refusedAsBanned:
		return "it has banned this node for invalid data, which its log names; a ban ends within ten minutes, or when the peer restarts", slog.LevelWarn
	case refusedForGenesis:
		return "it has a different genesis; compare the two genesis.json files", slog.LevelWarn
	case refusedAsStranger:
		return "it admits only its persistent peers; add this node to its p2p.persistent, or to unconditional_peer_ids in a CometBFT home", slog.LevelWarn
	case refusedForRoom:
		return "it has no room for more peers", slog.LevelDebug
	case refusedWhileStarting:
		return "it is still starting", slog.LevelDebug
	case refusedAsDouble:
		return "another node uses this node's identity; on all nodes but one, remove config/node_key.json and run `rowcast init`", slog.LevelError
	}
	return "", 0
}

// deliver closes a connection that the swarm has yet to take in, and would close with a code that tells nothing.
func (r refusal) deliver(c network.Conn) {
	var overTCP *yamux.Session
	var overQUIC *quic.Conn
	switch {
	case c.As(&overTCP):
		_ = overTCP.CloseWithError(uint32(r))
	case c.As(&overQUIC):
		_ = overQUIC.CloseWithError(quic.ApplicationErrorCode(r), "")
	}
}

// refusalOf returns the code with which the peer closed a connection. Only a use of it tells.
func refusalOf(closed network.Conn) refusal {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	s, err := closed.NewStream(ctx)
	if err == nil {
		_ = s.Reset()
	}
	if cause, ok := errors.AsType[*network.ConnError](err); ok && cause.Remote {
		return refusal(cause.ErrorCode)
	}
	return welcome
}

// refusals is why peers and this host have lately turned each other away.
type refusals struct {
	mu       sync.Mutex
	latest   string
	latestAt time.Time
	loggedAt map[refusal]time.Time
}

// noteClosed learns whether a connection ended in a refusal.
func (h *Host) noteClosed(_ network.Network, c network.Conn) {
	code := refusalOf(c)
	reason, level := code.explain()
	if reason == "" {
		return
	}
	if code == refusedAsDouble {
		h.gate.shun(c.RemotePeer(), doubleTerm)
	}
	r, now := &h.refusals, time.Now()
	r.note("peer " + c.RemotePeer().String() + " refuses this node: " + reason)
	r.mu.Lock()
	isDue := now.Sub(r.loggedAt[code]) >= repeatWarning
	if isDue {
		r.loggedAt[code] = now
	}
	r.mu.Unlock()
	if isDue {
		h.logger.Log(h.ctx, level, "a peer refuses this node", "peer", c.RemotePeer(), "reason", reason)
	}
}

func (r *refusals) note(what string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.latest, r.latestAt = what, time.Now()
}

// recent returns the latest refusal, or "" if that is old.
func (r *refusals) recent() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.latestAt) > repeatWarning {
		return ""
	}
	return r.latest
}

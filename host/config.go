package host

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
	"github.com/prometheus/client_golang/prometheus"
)

const (
	defaultTargetPeers    = 12
	defaultMaxMessageSize = 1 << 20
	pskBytes              = 32
)

// Config describes a Host. Only ChainID is required.
type Config struct {
	// Key is the host's identity. If nil, a new one is made.
	Key crypto.PrivKey
	// ChainID is part of every protocol ID and topic name.
	ChainID string
	// Listen holds the addresses to bind. With none, the host only dials.
	// WebSocket and WebTransport are spoken only if a configured address has them.
	Listen []multiaddr.Multiaddr
	// Announce holds the addresses told to peers, in place of those in Listen.
	Announce []multiaddr.Multiaddr
	// Bootstrap peers are dialled at the start, when they return after a
	// stop, and whenever the host is short of peers. See ParsePeers.
	Bootstrap []peer.AddrInfo
	// Persistent peers are always redialled, and never turned away for lack of room.
	// One with no address is only admitted.
	Persistent []peer.AddrInfo
	// Known peers, as from an address book, are tried now and then while the host
	// is short of peers. A host with no DHT does not use them.
	Known []peer.AddrInfo
	// PersistentOnly is for a validator behind sentries: the host runs no DHT,
	// and has connections with Persistent peers alone.
	PersistentOnly bool
	// PrivatePeers are never told of or saved, and never turned away for lack
	// of room. A sentry lists its validator here.
	PrivatePeers []peer.ID
	// TargetPeers is the number of peers at which the host stops looking for
	// more, 12 by default. Only peers that serve a protocol of the chain besides
	// its DHT count. The host keeps up to four times as many.
	TargetPeers int
	// DisableDHT stops the host from asking for peers and from telling of them.
	// It then dials only the peers named here.
	DisableDHT bool
	// Seed makes a discovery-only host. It serves the DHT to many visitors,
	// remembers their addresses, and joins no topics.
	Seed bool
	// DHTClient makes a host that finds peers through the DHT but takes no part
	// in it, so that nobody is told of it or dials it.
	DHTClient bool
	// PeersFile, if set, is where known peers are kept across restarts.
	// A host with no DHT does not use it.
	PeersFile string
	// PSK, if set, is the 32-byte key of a private network, which runs on TCP alone.
	PSK []byte
	// NAT turns on port mapping, AutoNAT, relays and hole punching.
	NAT bool
	// WaitForRun turns callers away until Run, so that none meets a host that lacks some of its protocols.
	WaitForRun bool
	// IsVoting, if set, reports whether this is a validator. Of two nodes with one
	// identity, peers keep the one that is.
	IsVoting func() bool
	// Resolver looks up DNS addresses. If nil, the system's is used.
	Resolver *madns.Resolver
	// MaxMessageSize is the largest topic message in bytes, 1 MiB by default.
	// All nodes of a chain should use the same value.
	MaxMessageSize int
	// Transports replaces the usual ones, as a simulated network needs.
	Transports []libp2p.Option
	// Metrics, if set, takes libp2p's own. All hosts of a process share their values.
	Metrics prometheus.Registerer
	// OnTraffic, if set, hears of each read and write on a stream. It must not block.
	OnTraffic func(remote peer.ID, id protocol.ID, in, out int64)
	// Logger may be nil, which discards the log.
	Logger *slog.Logger
}

func (c Config) validate() error {
	switch {
	case c.ChainID == "":
		return errors.New("the chain ID is empty")
	case c.TargetPeers < 0:
		return fmt.Errorf("the target number of peers is negative: %d", c.TargetPeers)
	case c.MaxMessageSize < 0:
		return fmt.Errorf("the largest message size is negative: %d", c.MaxMessageSize)
	case c.PSK != nil && len(c.PSK) != pskBytes:
		return fmt.Errorf("the pre-shared key has %d bytes, and must have %d", len(c.PSK), pskBytes)
	case c.PersistentOnly && len(c.Persistent) == 0:
		return errors.New("only persistent peers are allowed, but none is named")
	case c.PersistentOnly && c.NAT:
		return errors.New("NAT traversal would expose a node that allows only persistent peers")
	case c.Seed && (c.DisableDHT || c.DHTClient || c.PersistentOnly):
		return errors.New("a discovery-only node needs the DHT, and must allow any peer")
	}
	for _, addr := range slices.Concat(c.Listen, c.Announce) {
		if c.PSK != nil && !isTCP(addr) {
			return fmt.Errorf("cannot use %s with a pre-shared key: a private network runs on TCP alone, not QUIC or WebTransport", addr)
		}
	}
	for _, addr := range c.Announce {
		if err := checkAnnounced(addr); err != nil {
			return fmt.Errorf("cannot announce %q: %w", addr, err)
		}
	}
	for _, p := range slices.Concat(c.Bootstrap, c.Persistent) {
		if p.ID == "" && !isPeerList(p) {
			return fmt.Errorf("the peer at %v has no peer ID", p.Addrs)
		}
	}
	for _, p := range c.Bootstrap {
		if len(p.Addrs) == 0 {
			return fmt.Errorf("bootstrap peer %s has no address", asWritten(p.ID))
		}
	}
	return nil
}

func (c Config) withDefaults() Config {
	c.TargetPeers = cmp.Or(c.TargetPeers, defaultTargetPeers)
	c.MaxMessageSize = cmp.Or(c.MaxMessageSize, defaultMaxMessageSize)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	c.Resolver = cmp.Or(c.Resolver, madns.DefaultResolver)
	if c.PersistentOnly {
		c.DisableDHT, c.Bootstrap = true, nil
	}
	if c.DisableDHT {
		c.PeersFile, c.Known = "", nil
	}
	return c
}

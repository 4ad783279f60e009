package node

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/pnet"

	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/textfile"
)

const (
	pskBytes       = 32
	maxPSKFileSize = 4 << 10
)

// P2PConfig is the [p2p] section. Addresses are multiaddrs.
type P2PConfig struct {
	Listen         []string
	Announce       []string
	Bootstrap      []string
	Persistent     []string
	PersistentOnly bool
	PrivatePeers   []string // peer IDs
	TargetPeers    int
	DHT            bool
	PSKFile        string // absolute, or relative to the home
	NAT            bool
}

func defaultP2P() P2PConfig {
	return P2PConfig{
		Listen:      []string{"/ip4/0.0.0.0/tcp/26656", "/ip4/0.0.0.0/udp/26656/quic-v1"},
		TargetPeers: 12,
		DHT:         true,
	}
}

func (c *P2PConfig) settings() []setting {
	return []setting{
		{"p2p.listen", "Multiaddrs to listen on, with TCP or QUIC. Port 0 picks a free port. For browsers,\nadd /tcp/PORT/ws or /udp/PORT/quic-v1/webtransport.",
			list(&c.Listen, parseListenAddrs)},
		{"p2p.announce", "Multiaddrs to tell peers in place of those, as behind a forwarded port.",
			list(&c.Announce, parseAnnounceAddrs)},
		{"p2p.bootstrap", "Nodes through which to find the others, as `rowcast id` prints them, or by\n/dns4 or /dnsaddr name. One is enough. With none, the node waits to be dialled.",
			list(&c.Bootstrap, parsePeers)},
		{"p2p.persistent", "Nodes to stay connected to, and to redial for ever.",
			list(&c.Persistent, parsePeers)},
		{"p2p.persistent_only", "Whether to refuse all but the persistent peers, as a validator behind sentries does.",
			boolean(&c.PersistentOnly)},
		{"p2p.private_peers", "The IDs of peers never to tell others of. A sentry lists its validator here.",
			list(&c.PrivatePeers, parsePeerIDs)},
		{"p2p.target_peers", "The node looks for more peers until it has this many.",
			integer(&c.TargetPeers, 1)},
		{"p2p.dht", "Whether to find peers, and be found, through this chain's Kademlia DHT.",
			boolean(&c.DHT)},
		{"p2p.psk_file", "A file, relative to the home, with the key of a private network: 64 hex digits,\nas from `openssl rand -hex 32`, or a libp2p swarm.key. Such a network has no QUIC.",
			text(&c.PSKFile, anything)},
		{"p2p.nat", "Whether to map a port on the router, and punch holes, so as to be dialled behind a NAT.",
			boolean(&c.NAT)},
	}
}

// validate finds settings that contradict each other.
func (c *P2PConfig) validate() error {
	isQUIC := func(addr string) bool { return strings.Contains(addr, "/quic-v1") }
	switch {
	case c.PersistentOnly && len(c.Persistent) == 0:
		return errors.New("p2p.persistent_only is set, but p2p.persistent names no peer")
	case c.PersistentOnly && c.NAT:
		return errors.New("p2p.nat would expose a node that has p2p.persistent_only; turn one off")
	case c.PSKFile != "" && slices.ContainsFunc(slices.Concat(c.Listen, c.Announce), isQUIC):
		return errors.New("p2p.psk_file works on TCP alone; take the QUIC addresses out of p2p.listen and p2p.announce, those of WebTransport included")
	case slices.ContainsFunc(c.Announce, isWebTransport) && !slices.ContainsFunc(c.Listen, isWebTransport):
		return errors.New("p2p.announce has a WebTransport address, but p2p.listen has none")
	}
	return nil
}

// internal gives a host's settings, but for those that come from elsewhere than
// this section and the home.
func (c *P2PConfig) internal(dir home.Dir) (host.Config, error) {
	key, err := dir.EnsureNodeKey()
	if err != nil {
		return host.Config{}, err
	}
	identity, keyErr := home.Identity(key)
	listen, listenErr := parseListenAddrs(c.Listen)
	announce, announceErr := parseAnnounceAddrs(c.Announce)
	bootstrap, bootstrapErr := parsePeers(c.Bootstrap)
	persistent, persistentErr := parsePeers(c.Persistent)
	private, privateErr := parsePeerIDs(c.PrivatePeers)
	psk, pskErr := readPSK(dir, c.PSKFile)
	return host.Config{
		Key: identity, Listen: listen, Announce: announce,
		Bootstrap: bootstrap, Persistent: persistent, PersistentOnly: c.PersistentOnly, PrivatePeers: private,
		TargetPeers: c.TargetPeers, DisableDHT: !c.DHT, PeersFile: dir.Peers(), PSK: psk, NAT: c.NAT,
	}, errors.Join(keyErr, listenErr, announceErr, bootstrapErr, persistentErr, privateErr, pskErr)
}

// readPSK returns nil if there is no path. Its errors never quote the secret.
func readPSK(dir home.Dir, path string) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(string(dir), path)
	}
	content, err := textfile.Read(path, maxPSKFileSize)
	if err != nil {
		return nil, fmt.Errorf("p2p.psk_file: %w", err)
	}
	content = bytes.TrimSpace(content)
	key, err := hex.AppendDecode(nil, content)
	if err != nil {
		key, err = pnet.DecodeV1PSK(bytes.NewReader(content))
	}
	if err != nil || len(key) != pskBytes {
		return nil, fmt.Errorf("p2p.psk_file: %s holds neither 64 hex digits nor a libp2p swarm.key; make one with `openssl rand -hex 32`", path)
	}
	return key, nil
}

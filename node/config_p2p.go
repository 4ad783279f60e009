package node

import (
	"errors"

	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/home"
)

// P2PConfig is the [p2p] section. Addresses are multiaddrs.
type P2PConfig struct {
	Listen      []string
	Bootstrap   []string
	Persistent  []string
	TargetPeers int
	DHT         bool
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
		{"p2p.listen", "Multiaddrs to listen on, with TCP or QUIC. Port 0 picks a free port.",
			list(&c.Listen, parseListenAddrs)},
		{"p2p.bootstrap", "Nodes through which to find the others, as `rowcast id` prints them.\nOne is enough. With none, the node waits to be dialled.",
			list(&c.Bootstrap, parsePeers)},
		{"p2p.persistent", "Nodes to stay connected to, and to redial for ever.",
			list(&c.Persistent, parsePeers)},
		{"p2p.target_peers", "The node looks for more peers until it has this many.",
			integer(&c.TargetPeers, 1)},
		{"p2p.dht", "Whether to find peers, and be found, through this chain's Kademlia DHT.",
			boolean(&c.DHT)},
	}
}

// internal gives a host's settings, but for those that come from elsewhere than
// this section and the node key.
func (c *P2PConfig) internal(dir home.Dir) (host.Config, error) {
	key, err := dir.EnsureNodeKey()
	if err != nil {
		return host.Config{}, err
	}
	identity, keyErr := home.Identity(key)
	listen, listenErr := parseListenAddrs(c.Listen)
	bootstrap, bootstrapErr := parsePeers(c.Bootstrap)
	persistent, persistentErr := parsePeers(c.Persistent)
	return host.Config{
		Key: identity, Listen: listen, Bootstrap: bootstrap, Persistent: persistent,
		TargetPeers: c.TargetPeers, DisableDHT: !c.DHT,
	}, errors.Join(keyErr, listenErr, bootstrapErr, persistentErr)
}

package node

import (
	"errors"
	"slices"
	"strings"

	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/addrs"
	"github.com/rowcast/rowcast/internal/home/settings"
)

// P2PConfig is the [p2p] section. Addresses are multiaddrs, and a peer's may also be ID@HOST:PORT.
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

func (c *P2PConfig) table() settings.Table {
	return settings.Table{
		settings.Key("p2p.listen", "Multiaddrs to listen on, with TCP or QUIC. Port 0 picks a free port. For browsers,\nadd /tcp/PORT/ws or /udp/PORT/quic-v1/webtransport.",
			settings.List(&c.Listen, addrs.ParseListen)),
		settings.Key("p2p.announce", "Multiaddrs to tell peers in place of those, as behind a forwarded port.",
			settings.List(&c.Announce, addrs.ParseAnnounce)),
		settings.Key("p2p.bootstrap", "Nodes through which to find the others, as `rowcast id` prints them, by /dns4 or\n/dnsaddr name, or as ID@HOST:PORT. One is enough. With none, the node waits to be dialled.",
			settings.List(&c.Bootstrap, addrs.ParsePeers)),
		settings.Key("p2p.persistent", "Nodes to stay connected to, and to redial for ever. One given by its ID alone always has room.",
			settings.List(&c.Persistent, addrs.ParsePersistent)),
		settings.Key("p2p.persistent_only", "Whether to refuse all but the persistent peers, as a validator behind sentries does.",
			settings.Bool(&c.PersistentOnly)),
		settings.Key("p2p.private_peers", "The IDs of peers never to tell others of. A sentry lists its validator here.",
			settings.List(&c.PrivatePeers, addrs.ParsePeerIDs)),
		settings.Key("p2p.target_peers", "The node looks for more peers until it has this many.",
			settings.Integer(&c.TargetPeers, 1)),
		settings.Key("p2p.dht", "Whether to find peers, and be found, through this chain's Kademlia DHT.",
			settings.Bool(&c.DHT)),
		settings.Key("p2p.psk_file", "A file, relative to the home, with the key of a private network: 64 hex digits,\nas from `openssl rand -hex 32`, or a libp2p swarm.key. Such a network has no QUIC.",
			settings.Text(&c.PSKFile, nil)),
		settings.Key("p2p.nat", "Whether to map a port on the router, and punch holes, so as to be dialled behind a NAT.",
			settings.Bool(&c.NAT)),
	}
}

// namesPeers reports whether the settings, or CometBFT's address book, tell of any other node.
func (c *Config) namesPeers() bool {
	known, _ := addrs.ReadBook(c.dir()) // openHost warns of a bad one
	return len(c.P2P.Bootstrap)+len(c.P2P.Persistent)+len(known) > 0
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
	case slices.ContainsFunc(c.Announce, addrs.IsWebTransport) && !slices.ContainsFunc(c.Listen, addrs.IsWebTransport):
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
	listen, listenErr := addrs.ParseListen(c.Listen)
	announce, announceErr := addrs.ParseAnnounce(c.Announce)
	bootstrap, bootstrapErr := addrs.ParsePeers(c.Bootstrap)
	persistent, persistentErr := addrs.ParsePersistent(c.Persistent)
	private, privateErr := addrs.ParsePeerIDs(c.PrivatePeers)
	psk, pskErr := dir.ReadPSK(c.PSKFile)
	return host.Config{
		Key: identity, Listen: listen, Announce: announce,
		Bootstrap: bootstrap, Persistent: persistent, PersistentOnly: c.PersistentOnly, PrivatePeers: private,
		TargetPeers: c.TargetPeers, DisableDHT: !c.DHT, PeersFile: dir.Peers(), PSK: psk, NAT: c.NAT,
	}, errors.Join(keyErr, listenErr, announceErr, bootstrapErr, persistentErr, privateErr, pskErr)
}

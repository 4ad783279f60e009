package testnet

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/node"
)

// AnyPort as a base port lets the system pick each port when the nodes start.
const AnyPort = -1

const (
	defaultValidators = 4
	maxValidators     = 256
	defaultBasePort   = 26656
	portsPerNode      = 10
)

// Options describe a local network.
type Options struct {
	// Dir holds the homes node0, node1 and so on.
	Dir string
	// Validators is the number of nodes. Zero means as many as Dir has, or 4.
	Validators int
	// BasePort P puts node i's libp2p on 127.0.0.1:P+10i and its RPC on the next
	// port. Zero means the ports that the homes have, or 26656.
	BasePort int
	// Hosts, for Init only, are the IP addresses or DNS names of one machine for each
	// node. Every node then has libp2p on BasePort, and knows all the others.
	Hosts []string
	// Configure, if set, has the last word on the settings of node i.
	Configure func(i int, cfg *node.Config) error
}

func (o Options) home(i int) home.Dir {
	return home.At(filepath.Join(o.Dir, fmt.Sprint("node", i)))
}

// Init writes the homes of a new chain with equal validators, each of which
// knows only node0, and returns their settings. None of the homes may exist.
func Init(o Options) ([]node.Config, error) {
	o.Validators, o.BasePort = cmp.Or(o.Validators, len(o.Hosts), defaultValidators), cmp.Or(o.BasePort, defaultBasePort)
	if err := o.validate(); err != nil {
		return nil, err
	}
	var configs []node.Config
	for i := range o.Validators {
		if home.Exists(o.home(i).String()) {
			return nil, fmt.Errorf("%s already exists and is never overwritten; use another directory", o.home(i))
		}
		cfg := node.DefaultConfig(o.home(i).String())
		cfg.Moniker = fmt.Sprint("node", i)
		if err := o.adjust(i, &cfg); err != nil {
			return nil, err
		}
		configs = append(configs, cfg)
	}
	if err := o.writeHomes(configs); err != nil {
		for _, cfg := range configs { // they are ours, and would block another try
			_ = os.RemoveAll(cfg.Home)
		}
		return nil, err
	}
	return configs, nil
}

func (o Options) validate() error {
	highest := math.MaxUint16 - 1 - portsPerNode*(o.Validators-1)
	switch {
	case o.Dir == "":
		return errors.New("no directory is given for the homes")
	case o.Validators < 1 || o.Validators > maxValidators:
		return fmt.Errorf("cannot run %d validators, want 1 to %d", o.Validators, maxValidators)
	case len(o.Hosts) > 0 && len(o.Hosts) != o.Validators:
		return fmt.Errorf("there are %d hosts for %d validators", len(o.Hosts), o.Validators)
	case len(slices.Compact(slices.Sorted(slices.Values(o.Hosts)))) < len(o.Hosts):
		return errors.New("a host is named twice, but each runs one node")
	case o.BasePort < AnyPort || o.BasePort > highest:
		return fmt.Errorf("base port %d is out of range: %d validators need one from 1 to %d", o.BasePort, o.Validators, highest)
	}
	return nil
}

func (o Options) adjust(i int, cfg *node.Config) error {
	if len(o.Hosts) > 0 {
		if err := placeOn(o.Hosts[i], o.BasePort, cfg); err != nil {
			return err
		}
	} else if o.BasePort != 0 {
		p2p, rpc := 0, 0
		if o.BasePort != AnyPort {
			p2p = o.BasePort + portsPerNode*i
			rpc = p2p + 1
		}
		cfg.P2P.Listen = []string{fmt.Sprintf("/ip4/127.0.0.1/tcp/%d", p2p), fmt.Sprintf("/ip4/127.0.0.1/udp/%d/quic-v1", p2p)}
		cfg.RPC.Listen = fmt.Sprintf("127.0.0.1:%d", rpc)
	}
	if o.Configure == nil {
		return nil
	}
	return o.Configure(i, cfg)
}

// placeOn has a node listen on every interface, since a cloud machine does not
// own its public address, and announce the one that it was given.
func placeOn(host string, port int, cfg *node.Config) error {
	everywhere, public := "/ip4/0.0.0.0", "/dns4/"+host
	switch ip, err := netip.ParseAddr(host); {
	case ip.Is4():
		public = "/ip4/" + host
	case ip.Is6():
		everywhere, public = "/ip6/::", "/ip6/"+host
	case !regexp.MustCompile(`^([\w-]+\.)*[a-zA-Z][\w-]*\.?$`).MatchString(host):
		return fmt.Errorf("host %q is neither a DNS name nor an IP address (%w)", host, err)
	}
	if strings.HasPrefix(public, "/ip4/127.") || public == "/ip6/::1" {
		everywhere = public
	}
	on := func(prefix string) []string {
		return []string{fmt.Sprintf("%s/tcp/%d", prefix, port), fmt.Sprintf("%s/udp/%d/quic-v1", prefix, port)}
	}
	cfg.P2P.Listen, cfg.P2P.Announce, cfg.RPC.Listen = on(everywhere), on(public), fmt.Sprint("127.0.0.1:", port+1)
	return nil
}

// introduce gives each node the first one's address or, on hosts, those of all the others.
func (o Options) introduce(configs []node.Config) error {
	for i := range configs[:max(len(o.Hosts), 1)] {
		if _, err := o.home(i).EnsureNodeKey(); err != nil {
			return err
		}
		addrs, err := node.Addrs(configs[i])
		if err != nil {
			return err
		}
		for j := range configs {
			if j != i {
				configs[j].P2P.Bootstrap = append(configs[j].P2P.Bootstrap, addrs...)
			}
		}
	}
	return nil
}

func (o Options) writeHomes(configs []node.Config) error {
	validators := make([]chain.PubKey, len(configs))
	for i := range configs {
		key, err := o.home(i).EnsureValidatorKey()
		if err != nil {
			return err
		}
		validators[i] = key.PubKey()
	}
	genesis := o.home(0).Genesis()
	if err := home.CreateGenesis(genesis, validators...); err != nil {
		return err
	}
	if o.BasePort != AnyPort {
		if err := o.introduce(configs); err != nil {
			return err
		}
	}
	for i := range configs {
		if _, err := node.Init(configs[i], genesis); err != nil {
			return err
		}
	}
	return nil
}

// configs returns the settings of the homes in Dir, writing them if it has none.
func (o Options) configs() ([]node.Config, error) {
	if len(o.Hosts) > 0 {
		return nil, errors.New("a network on several hosts cannot run in one process")
	}
	found := 0
	for found < maxValidators && o.home(found).Check() == nil {
		found++
	}
	if found == 0 {
		return Init(o)
	}
	if o.Validators = cmp.Or(o.Validators, found); o.Validators != found {
		return nil, fmt.Errorf("%s holds a network of %d validators, not %d; use another directory", o.Dir, found, o.Validators)
	}
	if err := o.validate(); err != nil {
		return nil, err
	}
	configs := make([]node.Config, found)
	for i := range configs {
		var err error
		if configs[i], err = node.LoadConfig(o.home(i).String()); err != nil {
			return nil, err
		}
		if err := o.adjust(i, &configs[i]); err != nil {
			return nil, err
		}
	}
	return configs, nil
}

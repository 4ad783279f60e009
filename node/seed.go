package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home"
)

// Seed is a discovery-only node: it tells the nodes of one chain of each other,
// and holds no blocks. Of a Config it uses the home and the [p2p] section.
type Seed struct {
	node    *Node // with only its home and its host open
	chainID string
}

// SeedOptions name a Seed's chain, by ID or by genesis. With neither, it is the
// chain of the home's genesis.
type SeedOptions struct {
	ChainID     string
	GenesisFile string
	Logger      *slog.Logger // nil for none
}

// LoadSeedConfig is LoadConfig for a home that need not exist yet.
func LoadSeedConfig(dir string) (Config, error) { return readConfig(dir) }

// NewSeed locks the home, making it and a node key if need be, and binds the
// ports. The caller must then call Run or Close.
func NewSeed(cfg Config, o SeedOptions) (*Seed, error) {
	n := &Node{cfg: cfg, dir: home.Dir(cfg.Home), log: cmp.Or(o.Logger, slog.New(slog.DiscardHandler))}
	if n.dir == "" {
		return nil, n.dir.Check()
	}
	chainID, _, err := n.findChain(context.Background(), o.ChainID, o.GenesisFile)
	if err := cmp.Or(err, cfg.validate()); err != nil {
		return nil, err
	}
	s := &Seed{node: n, chainID: chainID}
	if err := s.open(); err != nil {
		return nil, n.release(err)
	}
	return s, nil
}

// findChain is for a node that needs no genesis of its own. It takes the chain from an ID,
// a genesis file and the home's genesis, of which any may be missing but none disagree.
func (n *Node) findChain(ctx context.Context, id, genesisFile string) (_ string, first *chain.Genesis, _ error) {
	var files []string
	if genesisFile != "" {
		files = append(files, genesisFile)
	}
	if home.Exists(n.dir.Genesis()) {
		files = append(files, n.dir.Genesis())
	}
	ignored := n.dir.IgnoredKeys(nil)
	for _, file := range files {
		genesis, err := n.dir.PeekGenesis(ctx, file)
		if err != nil {
			return "", nil, err
		}
		if id = cmp.Or(id, genesis.ChainID); id != genesis.ChainID {
			return "", nil, fmt.Errorf("%s is the genesis of chain %q, not of %q", file, genesis.ChainID, id)
		}
		first, ignored = cmp.Or(first, genesis), append(ignored, home.IgnoredInGenesis(file, genesis)...)
	}
	if id == "" {
		return "", nil, fmt.Errorf("home %s has no genesis, so name the chain by its ID or its genesis file", n.dir)
	}
	n.warnOfIgnored(ignored)
	// An ID is good if a chain could have it.
	return id, first, (&chain.Genesis{Time: time.Now(), ChainID: id, InitialHeight: 1, Params: chain.DefaultParams()}).Validate()
}

func (s *Seed) open() error {
	n := s.node
	unlock, err := n.dir.Lock()
	if err != nil {
		return err
	}
	n.addCloser("the home", unlock)
	cfg, err := n.cfg.P2P.internal(n.dir)
	if err != nil {
		return err
	}
	cfg.ChainID, cfg.Seed = s.chainID, true
	if err := n.listen(cfg); err != nil {
		return err
	}
	n.addRunner("the host", n.host.Run)
	return n.publishAddrs(context.Background())
}

// Addrs returns the multiaddrs, with its peer ID, at which the seed can be dialled.
func (s *Seed) Addrs() []string { return s.node.Addrs() }

// Run serves until ctx ends, and then frees the home and the ports. A Seed runs once.
func (s *Seed) Run(ctx context.Context) error {
	n := s.node
	if !n.claimed.CompareAndSwap(false, true) {
		return errors.New("the seed has already been run or closed")
	}
	n.log.Info("serving discovery", "chain", s.chainID)
	return n.runAndRelease(ctx)
}

// Close releases a seed that is not going to be run. Once Run has been called it
// does nothing, so it may be deferred.
func (s *Seed) Close() error { return s.node.releaseUnrun() }

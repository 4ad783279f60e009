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
	chainID, err := o.chainID(n.dir)
	if err := cmp.Or(err, cfg.validate()); err != nil {
		return nil, err
	}
	s := &Seed{node: n, chainID: chainID}
	if err := s.open(); err != nil {
		return nil, n.release(err)
	}
	return s, nil
}

// chainID refuses sources that disagree.
func (o SeedOptions) chainID(dir home.Dir) (string, error) {
	var files []string
	if o.GenesisFile != "" {
		files = append(files, o.GenesisFile)
	}
	if home.Exists(dir.Genesis()) {
		files = append(files, dir.Genesis())
	}
	id := o.ChainID
	for _, file := range files {
		genesis, _, err := home.ReadGenesis(file)
		if err != nil {
			return "", err
		}
		if id = cmp.Or(id, genesis.ChainID); id != genesis.ChainID {
			return "", fmt.Errorf("%s is the genesis of chain %q, not of %q", file, genesis.ChainID, id)
		}
	}
	if id == "" {
		return "", fmt.Errorf("home %s has no genesis, so name the chain by its ID or its genesis file", dir)
	}
	// An ID is good if a chain could have it.
	return id, (&chain.Genesis{Time: time.Now(), ChainID: id, InitialHeight: 1, Params: chain.DefaultParams()}).Validate()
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

package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home"
)

// Seed is a discovery-only node: it tells the nodes of one chain of each other,
// and holds no blocks. Of a Config it uses the home and the [p2p] section.
type Seed struct {
	*base
	*endpoint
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
	s := &Seed{base: newBase(cfg, o.Logger)}
	if cfg.Home == "" {
		return nil, s.dir.Check()
	}
	ctx := context.Background()
	var err error
	s.chainID, _, err = findChain(ctx, s.base, o.ChainID, o.GenesisFile)
	if err := cmp.Or(err, cfg.refusalOfPeering(), cfg.validate()); err != nil {
		return nil, err
	}
	if err := s.open(ctx, s.wire); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Seed) wire() error {
	if err := lockHome(s.base); err != nil {
		return err
	}
	cfg, err := s.cfg.P2P.internal(s.dir)
	if err != nil {
		return err
	}
	cfg.ChainID, cfg.Seed = s.chainID, true
	h, err := openHost(s.base, cfg)
	if err != nil {
		return err
	}
	s.endpoint, err = publishAddrs(s.base, h)
	return err
}

// findChain is for a node that needs no genesis of its own. It takes the chain from an ID,
// a genesis file and the home's genesis, of which any may be missing but none disagree.
func findChain(ctx context.Context, b *base, id, genesisFile string) (_ string, first *chain.Genesis, _ error) {
	var files []string
	if genesisFile != "" {
		files = append(files, genesisFile)
	}
	if home.Exists(b.dir.Genesis()) {
		files = append(files, b.dir.Genesis())
	}
	ignored := b.dir.IgnoredKeys(nil)
	for _, file := range files {
		genesis, err := b.dir.PeekGenesis(ctx, file)
		if err != nil {
			return "", nil, err
		}
		if id = cmp.Or(id, genesis.ChainID); id != genesis.ChainID {
			return "", nil, fmt.Errorf("%s is the genesis of chain %q, not of %q", file, genesis.ChainID, id)
		}
		first, ignored = cmp.Or(first, genesis), append(ignored, home.IgnoredInGenesis(file, genesis)...)
	}
	if id == "" {
		return "", nil, fmt.Errorf("home %s has no genesis, so name the chain by its ID or its genesis file", b.dir)
	}
	warnOfIgnored(b, ignored)
	// An ID is good if a chain could have it.
	return id, first, (&chain.Genesis{Time: time.Now(), ChainID: id, InitialHeight: 1, Params: chain.DefaultParams()}).Validate()
}

// Addrs returns the multiaddrs, with its peer ID, at which the seed can be dialled.
func (s *Seed) Addrs() []string { return slices.Clone(s.addrs) }

// Run serves until ctx ends, and then frees the home and the ports. A Seed runs once.
func (s *Seed) Run(ctx context.Context) error {
	if !s.parts.Claim() {
		return errors.New("the seed has already been run or closed")
	}
	s.log.Info("serving discovery", "chain", s.chainID)
	return s.run(ctx)
}

// Close releases a seed that is not going to be run. Once Run has been called it
// does nothing, so it may be deferred.
func (s *Seed) Close() error { return s.close() }

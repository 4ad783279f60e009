package node

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/signer"
)

// Init writes whatever cfg.Home lacks of a home, and returns its genesis. The
// node joins the chain in genesisFile or, if that is empty, is the only
// validator of a new one.
//
// Init never changes a file that exists. It fails if the home holds another
// chain, or settings without the bootstrap addresses in cfg.
func Init(cfg Config, genesisFile string) (*chain.Genesis, error) {
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	dir := home.Dir(cfg.Home)
	genesisText, err := planInit(cfg, genesisFile)
	if err != nil {
		return nil, err
	}
	unlock, err := dir.Lock()
	if err != nil {
		return nil, err
	}
	if err := errors.Join(fillHome(cfg, genesisText), unlock()); err != nil {
		return nil, err
	}
	genesis, _, err := home.ReadGenesis(dir.Genesis())
	return genesis, err
}

// planInit finds the reasons to refuse before anything is written. It returns
// the text of genesisFile, if there is one.
func planInit(cfg Config, genesisFile string) ([]byte, error) {
	dir := home.Dir(cfg.Home)
	if dir == "" {
		return nil, dir.Check()
	}
	if err := checkKeptConfig(cfg); err != nil {
		return nil, err
	}
	hasGenesis := home.Exists(dir.Genesis())
	if genesisFile == "" {
		switch {
		case hasGenesis:
		case dir.HasRun():
			return nil, fmt.Errorf("home %s has a chain's data but no genesis: give that chain's genesis file, or move the data directory away", dir)
		case len(cfg.P2P.Bootstrap) > 0:
			return nil, errors.New("a bootstrap address is for joining a chain, so give that chain's genesis file too")
		}
		return nil, nil
	}
	given, text, err := home.ReadGenesis(genesisFile)
	if err != nil || !hasGenesis {
		return text, err
	}
	held, _, err := home.ReadGenesis(dir.Genesis())
	if err == nil && held.Hash() != given.Hash() {
		err = fmt.Errorf("home %s already holds chain %q, whose genesis differs from %s; use another home", dir, held.ChainID, genesisFile)
	}
	return text, err
}

func checkKeptConfig(cfg Config) error {
	path := home.Dir(cfg.Home).Config()
	if !home.Exists(path) {
		return nil
	}
	kept, err := readConfig(cfg.Home)
	if err != nil {
		return err
	}
	for _, addr := range cfg.P2P.Bootstrap {
		if !slices.Contains(kept.P2P.Bootstrap, addr) {
			return fmt.Errorf("%s already exists and is never overwritten; add %s to its p2p.bootstrap", path, addr)
		}
	}
	return nil
}

// fillHome writes the genesis last, since that is what makes a directory a home.
func fillHome(cfg Config, genesisText []byte) error {
	dir := home.Dir(cfg.Home)
	if _, err := dir.EnsureNodeKey(); err != nil {
		return err
	}
	key, err := dir.EnsureValidatorKey()
	if err != nil {
		return err
	}
	if err := ensureSignState(dir); err != nil {
		return err
	}
	if !home.Exists(dir.Config()) {
		if err := home.Create(dir.Config(), cfg.encode(), 0o644); err != nil {
			return err
		}
	}
	switch {
	case home.Exists(dir.Genesis()):
		return nil
	case genesisText != nil:
		return home.Create(dir.Genesis(), genesisText, 0o644)
	default:
		return home.CreateGenesis(dir.Genesis(), key.PubKey())
	}
}

// ensureSignState gives a sign state only to a home that has never run. In any
// other, a fresh one would forget votes that were sent.
func ensureSignState(dir home.Dir) error {
	if home.Exists(dir.SignState()) || dir.HasRun() {
		return nil
	}
	return signer.Create(vfs.Default, dir.SignState())
}

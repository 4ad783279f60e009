package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/custody"
	"github.com/rowcast/rowcast/internal/home/settings"
)

// Init writes whatever cfg.Home lacks of a home, and returns its genesis. The
// node joins the chain in genesisFile or, if that is empty, is the only
// validator of a new one. With a remote signer it makes no validator key.
//
// Init never changes a key, a genesis or settings that exist. It fails if the home holds another
// chain, or settings without the bootstrap addresses in cfg.
func Init(cfg Config, genesisFile string) (*chain.Genesis, error) {
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	var err error
	if cfg.comet == nil { // the files go where the settings that are kept have them
		if cfg.comet, err = settings.ReadComet(cfg.Home); err != nil {
			return nil, err
		}
	}
	dir := cfg.dir()
	genesis, genesisText, err := planInit(cfg, genesisFile)
	if err != nil {
		return nil, err
	}
	unlock, err := dir.Lock()
	if err != nil {
		return nil, err
	}
	var loaded *home.Genesis
	if err = fillHome(cfg, genesis, genesisText); err == nil {
		loaded, err = dir.LoadGenesis(context.Background(), slog.New(slog.DiscardHandler))
	}
	if err := errors.Join(err, unlock()); err != nil {
		return nil, err
	}
	return loaded.Genesis, nil
}

// planInit finds the reasons to refuse before anything is written. It returns the
// home's genesis, which has no validator if it is new, and the text of genesisFile.
func planInit(cfg Config, genesisFile string) (*chain.Genesis, []byte, error) {
	dir := cfg.dir()
	if cfg.Home == "" {
		return nil, nil, dir.Check()
	}
	if err := checkKeptConfig(cfg); err != nil {
		return nil, nil, err
	}
	hasGenesis := home.Exists(dir.Genesis())
	if genesisFile == "" {
		switch {
		case hasGenesis:
			return home.ReadGenesis(dir.Genesis())
		case dir.HasRun():
			return nil, nil, fmt.Errorf("home %s has a chain's data but no genesis: give that chain's genesis file, or use another home for a new chain", dir)
		case awaitsSigner(cfg):
			return nil, nil, errors.New("a remote signer's key is not known until it connects, so give a genesis file that has it; `rowcast genesis` writes one")
		case len(cfg.P2P.Bootstrap) > 0:
			return nil, nil, errors.New("a bootstrap address is for joining a chain, so give that chain's genesis file too")
		}
		return home.NewGenesis(), nil, nil
	}
	given, text, err := home.ReadGenesis(genesisFile)
	if err != nil || !hasGenesis {
		return given, text, err
	}
	held, heldText, err := home.ReadGenesis(dir.Genesis())
	if err == nil && !bytes.Equal(heldText, text) && held.Hash() != given.Hash() {
		err = fmt.Errorf("home %s already holds chain %q, whose genesis differs from %s; "+
			"to correct it before the first block, copy that file over %s, and for another chain use another home",
			dir, held.ChainID, genesisFile, dir.Genesis())
	}
	return given, text, err
}

func checkKeptConfig(cfg Config) error {
	path := cfg.dir().Config()
	if !home.Exists(path) {
		return nil
	}
	kept, err := readConfig(cfg.Home)
	if err != nil {
		return err
	}
	if addr := cfg.Signer.Listen; addr != "" && addr != kept.Signer.Listen {
		return fmt.Errorf("%s already exists and is never overwritten; set its signer.listen to %s", path, addr)
	}
	for _, addr := range cfg.P2P.Bootstrap {
		if !slices.Contains(kept.P2P.Bootstrap, addr) {
			return fmt.Errorf("%s already exists and is never overwritten; add %s to %s", path, addr, kept.name("p2p.bootstrap"))
		}
	}
	return nil
}

// awaitsSigner reports whether the home's key is a remote signer's, and is yet to be told.
func awaitsSigner(cfg Config) bool {
	kept, _ := readConfig(cfg.Home) // checkKeptConfig tells of an error
	return (cfg.Signer.Listen != "" || kept.Signer.Listen != "") && !cfg.dir().HasRemoteKey()
}

// initKey gives the home a key, unless a remote signer has it, and the key its sign state.
func initKey(cfg Config, chainID string) (chain.PubKey, error) {
	dir := cfg.dir()
	if awaitsSigner(cfg) {
		return chain.PubKey{}, custody.InitForSigner(dir)
	}
	if !dir.HasRemoteKey() {
		if _, err := dir.EnsureValidatorKey(); err != nil {
			return chain.PubKey{}, err
		}
	}
	key, err := custody.Read(dir, vfs.Default, chainID)
	if err != nil {
		return chain.PubKey{}, err
	}
	return key.PubKey(), key.Init()
}

// fillHome writes the genesis last, since that is what makes a directory a home.
func fillHome(cfg Config, genesis *chain.Genesis, genesisText []byte) error {
	dir := cfg.dir()
	if _, err := dir.EnsureNodeKey(); err != nil {
		return err
	}
	key, err := initKey(cfg, genesis.ChainID)
	if err != nil {
		return err
	}
	if !home.Exists(dir.Config()) {
		if err := home.Create(dir.Config(), cfg.table().Encode(), 0o644); err != nil {
			return err
		}
	}
	switch {
	case home.Exists(dir.Genesis()):
		return nil
	case genesisText != nil:
		return home.Create(dir.Genesis(), genesisText, 0o644)
	default:
		genesis.Validators = []chain.GenesisValidator{{PubKey: key, Power: home.DefaultPower, Name: "node0"}}
		return home.WriteGenesis(dir.Genesis(), genesis)
	}
}

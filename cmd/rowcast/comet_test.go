package main

import (
	"encoding/base64"
	"path/filepath"
	"time"

	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"
	"github.com/rogpeppe/go-internal/testscript"
)

// cometInit HOME writes what `cometbft init` does, but with the genesis and the keys in HOME itself, and the
// first node's ports. It sets $COMET_ADDR to the node's ID@host:port, and $COMET_KEY to its validator's key.
func cometInit(ts *testscript.TestScript, _ bool, args []string) {
	c := config.DefaultConfig().SetRoot(ts.MkAbs(args[0]))
	c.Genesis, c.NodeKey, c.PrivValidatorKey, c.DBPath = "g.json", "node.json", "validator.json", "db"
	c.P2P.ListenAddress, c.RPC.ListenAddress = "tcp://127.0.0.1:"+ts.Getenv("PORT"), "tcp://"+ts.Getenv("RPC0")
	c.Consensus.TimeoutCommit = 20 * time.Millisecond
	config.EnsureRoot(c.RootDir)
	config.WriteConfigFile(filepath.Join(c.RootDir, "config", "config.toml"), c)

	nodeKey, err := p2p.LoadOrGenNodeKey(c.NodeKeyFile())
	ts.Check(err)
	key := privval.LoadOrGenFilePV(c.PrivValidatorKeyFile(), c.PrivValidatorStateFile()).Key.PubKey
	genesis := types.GenesisDoc{ChainID: "by-comet", Validators: []types.GenesisValidator{{PubKey: key, Power: 1}}}
	ts.Check(genesis.ValidateAndComplete())
	ts.Check(genesis.SaveAs(c.GenesisFile()))
	ts.Setenv("COMET_ADDR", p2p.IDAddressString(nodeKey.ID(), c.P2P.ListenAddress))
	ts.Setenv("COMET_KEY", base64.StdEncoding.EncodeToString(key.Bytes()))
}

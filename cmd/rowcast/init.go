package main

import (
	"cmp"
	"fmt"
	"os"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/custody"
	"github.com/rowcast/rowcast/node"
)

func newInitCommand() *cobra.Command {
	var genesisFile string
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Make a home for a new chain, or for a node that joins one",
		Long: `Make a node's home: its keys, its settings and the genesis. Without --genesis the
node is the only validator of a new chain.

Files that exist are kept as they are, so it is safe to run again, and keys that
you put in the home's config folder first are the ones it uses. With --signer it
makes no validator key.`,
		Example: `  rowcast init
  rowcast init --home ./joiner --genesis genesis.json --bootstrap /ip4/192.0.2.1/tcp/26656/p2p/12D3KooW...`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir, err := locateHome(cmd)
			if err != nil {
				return err
			}
			if genesisFile, err = expandPath("--genesis", genesisFile); err != nil {
				return err
			}
			cfg := node.DefaultConfig(dir.String())
			if err := applyFlags(cmd, &cfg); err != nil {
				return err
			}
			if info, err := os.Stat(genesisFile); err == nil && info.Size() >= home.LargeGenesis {
				warnings(cmd).Info("checking and hashing the genesis", "bytes", info.Size())
			}
			if _, err := node.Init(cfg, genesisFile); err != nil {
				return err
			}
			return reportHome(cmd, dir)
		},
	}
	addHomeFlag(cmd)
	cmd.Flags().StringVar(&genesisFile, "genesis", "", "the genesis `file` of the chain to join")
	addListFlag(cmd, "bootstrap", "p2p.bootstrap", "the `address` (a multiaddr, or ID@HOST:PORT) of a node of that chain")
	addSettingFlag(cmd, "app", "app", "the `application`: kvstore (the default), noop, or an ABCI server at tcp://HOST:PORT, unix://PATH or grpc://HOST:PORT")
	addSignerFlag(cmd)
	return cmd
}

// reportHome tells what a start would do with the home as it is now.
func reportHome(cmd *cobra.Command, dir home.Dir) error {
	log := warnings(cmd)
	genesis, err := dir.LoadGenesis(cmd.Context(), log)
	if err != nil {
		return err
	}
	for _, key := range dir.IgnoredKeys(genesis.Genesis) {
		key.Warn(log)
	}
	if validators := len(genesis.Validators); executor.LacksRoom(genesis.Params, validators) {
		executor.WarnOfRoom(log, genesis.Params, validators)
	}
	seat, obstacle := "Its key is in a remote signer, for which the first start waits.", ""
	if !awaitsSigner(dir) {
		key, _, err := dir.ValidatorPubKey()
		if err != nil {
			return err
		}
		seat, obstacle = describeSeat(genesis.Genesis, key), signingObstacle(dir, genesis.Genesis)
	}
	report := fmt.Sprintf("Home %s is ready for chain %s (genesis hash %s).\n%s\nRun it with: rowcast start --home %s\n",
		dir, plain(genesis.ChainID), genesis.Hash(), seat, home.ShellWord(dir.String()))
	if obstacle != "" {
		report = fmt.Sprintf("Home %s is written for chain %s (genesis hash %s), but its validator cannot sign:\n%s.\n%s\n",
			dir, plain(genesis.ChainID), genesis.Hash(), inert(obstacle), seat)
	}
	_, err = fmt.Fprint(cmd.OutOrStdout(), report)
	return err
}

// awaitsSigner reports whether the home's settings name a remote signer that has yet to tell its key.
func awaitsSigner(dir home.Dir) bool {
	cfg, err := node.LoadConfig(dir.String())
	return err == nil && cfg.Signer.Listen != "" && !dir.HasRemoteKey()
}

// describeSeat says whether the key is a validator's.
func describeSeat(genesis *chain.Genesis, key chain.PubKey) string {
	if len(genesis.Validators) == 0 {
		return "The genesis leaves the validators to the application, so the start will tell whether its key is one of theirs."
	}
	for _, v := range genesis.Validators {
		if v.PubKey == key {
			return fmt.Sprintf("Its key is that of validator %s, with power %d.", cmp.Or(plain(v.Name), key.Address().String()), v.Power)
		}
	}
	return "Its key is not a validator's in the genesis, so the node follows the chain and does not vote.\n" +
		"If it should vote, use instead the home in which you ran `rowcast key`."
}

// signingObstacle is what the operator must settle before the home's key can sign, or "".
func signingObstacle(dir home.Dir, genesis *chain.Genesis) string {
	key, err := custody.Read(dir, vfs.Default, genesis.ChainID)
	if err != nil {
		return err.Error()
	}
	switch record, err := key.Inspect(); {
	case err != nil:
		return err.Error()
	case key.IsBelowFloor(genesis.InitialHeight) && record.Signed == record.Floor:
		return key.Explain(record.Standing, genesis.InitialHeight).String()
	}
	return ""
}

package main

import (
	"fmt"

	"github.com/spf13/cobra"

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
you put in the home's config folder first are the ones it uses.`,
		Example: `  rowcast init
  rowcast init --home ./joiner --genesis genesis.json --bootstrap /ip4/192.0.2.1/tcp/26656/p2p/12D3KooW...`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir, err := homeDir(cmd)
			if err != nil {
				return err
			}
			if genesisFile, err = expandPath("--genesis", genesisFile); err != nil {
				return err
			}
			cfg := node.DefaultConfig(dir)
			if err := applyFlags(cmd, &cfg); err != nil {
				return err
			}
			genesis, err := node.Init(cfg, genesisFile)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Home %s is ready for chain %s (genesis hash %s).\nRun it with: rowcast start --home %s\n",
				dir, plain(genesis.ChainID), genesis.Hash(), shellWord(dir))
			return err
		},
	}
	addHomeFlag(cmd)
	cmd.Flags().StringVar(&genesisFile, "genesis", "", "the genesis `file` of the chain to join")
	addListFlag(cmd, "bootstrap", "p2p.bootstrap", "the `multiaddr` of a node of that chain")
	addSettingFlag(cmd, "app", "app", "the `application`: kvstore (the default), noop, or an ABCI server at tcp://HOST:PORT, unix://PATH or grpc://HOST:PORT")
	return cmd
}

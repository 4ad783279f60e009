package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/node"
)

func newBootstrapCommand() *cobra.Command {
	var options node.SeedOptions
	cmd := &cobra.Command{
		Use:   "bootstrap",
		Short: "Run a discovery-only node, through which a chain's nodes find each other",
		Long: `Run a node that holds no blocks and only introduces a chain's nodes to each
other. It prints its addresses, one a line, and runs until Ctrl-C.

Its home is made if need be. It keeps the node key there, so its peer ID lasts,
and follows the [p2p] section of config/config.toml if there is one.`,
		Example: `  rowcast bootstrap --home ./seed --chain-id my-chain
  rowcast bootstrap --home ./seed --genesis genesis.json --announce /dns4/seed.example.org/tcp/26656`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, log, err := loadConfigAndLog(cmd, node.LoadSeedConfig, cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			if options.GenesisFile, err = expandPath("--genesis", options.GenesisFile); err != nil {
				return err
			}
			options.Logger = log
			seed, err := node.NewSeed(cfg, options)
			if err != nil {
				return err
			}
			ctx := untilSignal(cmd.Context()) // until here a signal simply ends the process
			if _, err := fmt.Fprintln(cmd.OutOrStdout(), strings.Join(seed.Addrs(), "\n")); err != nil {
				return errors.Join(err, seed.Close())
			}
			return seed.Run(ctx)
		},
	}
	addHomeFlag(cmd)
	cmd.Flags().StringVar(&options.ChainID, "chain-id", "", "the `ID` of the chain (default: that of the home's genesis)")
	cmd.Flags().StringVar(&options.GenesisFile, "genesis", "", "a genesis `file` from which to take the ID")
	addListFlag(cmd, "listen", "p2p.listen", "a `multiaddr` to listen on (default: TCP and QUIC on port 26656)")
	addListFlag(cmd, "announce", "p2p.announce", "a `multiaddr` to tell peers in place of those")
	addListFlag(cmd, "bootstrap", "p2p.bootstrap", "the `address` (a multiaddr, or ID@HOST:PORT) of another node of the chain")
	addSettingFlag(cmd, "log-level", "log_level", "the least `level` to log: debug, info (the default), warn or error")
	return cmd
}

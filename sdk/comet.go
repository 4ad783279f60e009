package sdk

import (
	"fmt"
	"runtime/debug"
	"slices"

	"github.com/cosmos/cosmos-sdk/server"
	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/node"
)

// adaptComet leaves show-node-id, show-validator and show-address as they are, since the two engines use the same keys.
func adaptComet(comet *cobra.Command) {
	comet.Short = "Subcommands of the consensus engine, Rowcast or CometBFT"
	for _, cmd := range slices.Clone(comet.Commands()) {
		switch cmd.Name() {
		case "unsafe-reset-all":
			replace(comet, cmd, resetAll(cmd.RunE))
		case "reset-state":
			replace(comet, cmd, resetState(cmd.RunE))
		case "bootstrap-state":
			cmd.RunE = byEngine(cmd, refuseBootstrap, unlessRowcastHasBlocks(cmd.RunE))
		case "version":
			cmd.RunE = afterRowcastsVersion(cmd.RunE)
		}
	}
}

// replace is for the commands that CometBFT keeps in variables, which others may use too.
func replace(parent, stock *cobra.Command, run runFunc) {
	own := &cobra.Command{Use: stock.Use, Aliases: stock.Aliases, Short: stock.Short, SilenceUsage: true, RunE: run}
	own.Flags().AddFlagSet(stock.Flags())
	parent.RemoveCommand(stock)
	parent.AddCommand(own)
}

func refuseBootstrap(*cobra.Command, []string) error {
	return fmt.Errorf("a Rowcast node cannot start from a snapshot, so nothing was changed: it fetches and executes every block, "+
		"or starts from a copy of another node's data. For a CometBFT node, pass --%s %s", flagEngine, engineCometBFT)
}

// unlessRowcastHasBlocks is for the commands that rewrite CometBFT's state, and have no counterpart.
func unlessRowcastHasBlocks(run runFunc) runFunc {
	return func(cmd *cobra.Command, args []string) error {
		cmd.SilenceUsage = true
		current := server.GetServerContextFromCmd(cmd).Config
		height, err := node.StoredHeight(homeOf(current))
		if err != nil {
			return err
		}
		if height > 0 {
			return fmt.Errorf("%s works only on CometBFT's data, and home %s has Rowcast's blocks up to height %d; nothing was changed", cmd.Name(), current.RootDir, height)
		}
		return run(cmd, args)
	}
}

// guardInPlaceTestnet waits until that command is about to run, since a program adds it by
// another call, before or after ours. It rewrites the genesis before it looks for a block.
func guardInPlaceTestnet(root *cobra.Command) {
	prepare := root.PersistentPreRunE
	if prepare == nil {
		return // one of ours would hide a PersistentPreRun, or be replaced
	}
	root.PersistentPreRunE = func(cmd *cobra.Command, args []string) error {
		if cmd.Name() == "in-place-testnet" && cmd.RunE != nil {
			cmd.RunE = unlessRowcastHasBlocks(withTheKey(cmd.RunE))
		}
		return prepare(cmd, args)
	}
}

func afterRowcastsVersion(run runFunc) runFunc {
	return func(cmd *cobra.Command, args []string) error {
		version := "unknown"
		if info, ok := debug.ReadBuildInfo(); ok {
			if i := slices.IndexFunc(info.Deps, func(m *debug.Module) bool { return m.Path == "github.com/rowcast/rowcast" }); i >= 0 {
				version = info.Deps[i].Version
			}
		}
		cmd.Println("Rowcast:", version)
		return run(cmd, args)
	}
}

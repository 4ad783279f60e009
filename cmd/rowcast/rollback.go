package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/node"
)

func newRollbackCommand() *cobra.Command {
	var options node.RollbackOptions
	cmd := &cobra.Command{
		Use:   "rollback",
		Short: "Undo the last executed height of a stopped node",
		Long: `Undo the last executed height, so that the next start executes that block again.
This mends a node whose application got a wrong app hash. Roll the application
back too, by its own means; a built-in one is rebuilt from the blocks.

--hard also removes the block, and can be repeated to go further back. The block
must then come from a peer, since a validator never signs a height twice. If no
node keeps it, the chain stalls.`,
		Example: `  rowcast rollback
  rowcast rollback --home ./net/node1 --hard`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadConfig(cmd)
			if err != nil {
				return err
			}
			now, err := node.Rollback(cmd.Context(), cfg, options)
			if err != nil {
				return err
			}
			report := fmt.Sprintf("Rolled back to height %d, with app hash [%X].\n", now.Height, now.AppHash)
			if now.ExternalApp {
				report += fmt.Sprintf("Roll the application back to height %d too before you start the node.\n", now.Height)
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), report)
			return err
		},
	}
	addHomeFlag(cmd)
	cmd.Flags().BoolVar(&options.Hard, "hard", false, "also remove the block")
	return cmd
}

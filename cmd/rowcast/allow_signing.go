package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/custody"
)

func newAllowSigningCommand() *cobra.Command {
	var from int64
	cmd := &cobra.Command{
		Use:   "allow-signing",
		Short: "Let a validator sign again after its sign state was lost or doubted",
		Long: `Let a validator sign again. The node may be stopped or running.

Without --from-height this is safe. A sign state that is missing, damaged or
another key's is replaced, and the old file kept beside it. A node that saw its
key in use elsewhere looks again. Either way it signs only after it has watched
the chain make two blocks without the key.

--from-height N is for a chain that cannot go on without this validator. It is
your word that no node, even a stopped or unreachable one, has block N, and that
the key runs nowhere else. If that is wrong, the validator may sign twice.`,
		Example: `  rowcast allow-signing
  rowcast allow-signing --home ./net/node1 --from-height 1201`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir, err := locateHome(cmd)
			if err != nil {
				return err
			}
			if cmd.Flags().Changed("from-height") && from < 1 {
				return fmt.Errorf("--from-height is %d, want the first height of which no node has a block", from)
			}
			outcome, err := custody.Allow(untilSignal(cmd.Context()), dir, from)
			if outcome.SetAside != "" {
				fmt.Fprintf(cmd.OutOrStdout(), "The old sign state is kept as %s.\n", outcome.SetAside)
			}
			if err != nil {
				return err
			}
			report := "The sign state has no doubt, so there is nothing to allow.\n"
			if outcome.Silence.Reason != "" {
				report = fmt.Sprintf("Now %s.\n", outcome.Silence)
			}
			if !outcome.IsRunning {
				report += fmt.Sprintf("Run the node with: rowcast start --home %s\n", home.ShellWord(dir.String()))
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), report)
			return err
		},
	}
	addHomeFlag(cmd)
	cmd.Flags().Int64Var(&from, "from-height", 0, "the first `height` of which no node has a block")
	return cmd
}

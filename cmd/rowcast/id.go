package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/node"
)

func newIDCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "id",
		Short: "Print the addresses at which other nodes can dial this one",
		Long: `Print the node's multiaddrs with its peer ID, one a line. They are those in
p2p.announce, if that is set, and otherwise the ones that the node listens on.`,
		Example: `  rowcast id
  rowcast init --home b --genesis a/config/genesis.json --bootstrap "$(rowcast id --home a | head -1)"`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadConfig(cmd)
			if err != nil {
				return err
			}
			addrs, err := node.Addrs(cfg)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), strings.Join(addrs, "\n"))
			return err
		},
	}
	addHomeFlag(cmd)
	return cmd
}

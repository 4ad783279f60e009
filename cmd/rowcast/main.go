// Command rowcast runs a Rowcast node or a local network of them, and talks to
// running nodes.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func main() {
	if err := newRootCommand().Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "rowcast:", inert(err.Error()))
		os.Exit(1)
	}
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "rowcast",
		Short: "A BFT node on libp2p, whose blocks travel as erasure-coded rows",
		Long: `Rowcast is a BFT node on libp2p, whose blocks travel as erasure-coded rows.

Every flag has a variable that stands in for it: ROWCAST_HOME for --home, and so
on. Flags beat variables, which beat rowcast.toml and then config.toml.
The latter may be CometBFT's.`,
		Example: `  rowcast testnet                  # four validators on this machine
  rowcast tx name=satoshi          # in another terminal
  rowcast query name

  rowcast init && rowcast start    # a chain of your own, in ~/.rowcast`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			if !keepsLog(cmd) && cmd.Name() != cobra.ShellCompRequestCmd {
				warnOfVariables(cmd, warnings(cmd))
			}
			return flagsFromEnv(cmd.Flags())
		},
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
	})
	root.AddCommand(newTestnetCommand(), newInitCommand(), newStartCommand(), newIDCommand(), newBootstrapCommand(),
		newStatusCommand(), newPeersCommand(), newKeyCommand(), newGenesisCommand(), newVersionCommand(),
		newRollbackCommand(), newVerifyCommand(), newAllowSigningCommand(),
		newTxCommand(), newQueryCommand(), newBlobCommand(), newLightCommand(), newSquareCommand())
	return root
}

// flagsFromEnv gives each flag that is not on the command line the value of its
// variable.
func flagsFromEnv(flags *pflag.FlagSet) error {
	var errs []error
	flags.VisitAll(func(f *pflag.Flag) {
		name := variableFor(f.Name)
		if value := os.Getenv(name); value != "" && !f.Changed && f.Name != "version" { // install scripts set that one
			if err := flags.Set(f.Name, value); err != nil {
				errs = append(errs, fmt.Errorf("%s: %w", name, err))
			}
		}
	})
	return errors.Join(errs...)
}

// oneArgument is cobra.ExactArgs(1), with an error that says what is wanted.
func oneArgument(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("want one argument, got %d; usage: %s", len(args), cmd.UseLine())
	}
	return nil
}

package sdk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	cmtcommands "github.com/cometbft/cometbft/cmd/cometbft/commands"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/node"
)

// A reset acts on both engines, and does to Rowcast's files what CometBFT's does to its own.
// Rowcast's come first, under the home's lock, so a running node stops the reset before it begins.

// resetState keeps the application's state, and what either engine has signed.
func resetState(stock runFunc) runFunc {
	return func(cmd *cobra.Command, args []string) error {
		if _, err := resetRowcast(cmd, node.ResetOptions{}); err != nil {
			return err
		}
		return stock(cmd, args)
	}
}

func resetAll(stock runFunc) runFunc {
	return func(cmd *cobra.Command, args []string) error {
		home, err := resetRowcast(cmd, node.ResetOptions{ForgetSignatures: true})
		if err != nil {
			return err
		}
		server.GetServerContextFromCmd(cmd).Logger.Warn("this validator has forgotten what it signed; if the same chain ID goes on, and only then, " +
			"put back a copy of priv_validator_state.json from after the node stopped")

		// Rowcast's address book is in the directory that the stock command removes.
		peersFile := filepath.Join(home, "data", "peers")
		peers, err := os.ReadFile(peersFile)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if err := stock(cmd, args); err != nil {
			return err
		}
		if keep, _ := cmd.Flags().GetBool("keep-addr-book"); keep && peers != nil {
			return os.WriteFile(peersFile, peers, 0o600)
		}
		return os.RemoveAll(peersFile)
	}
}

// resetRowcast finds the home as the stock commands do, for which CMTHOME beats --home.
func resetRowcast(cmd *cobra.Command, options node.ResetOptions) (home string, _ error) {
	current, err := cmtcommands.ParseConfig(cmd)
	if err != nil {
		return "", err
	}
	if err := node.Reset(homeOf(current), options); err != nil {
		return "", err
	}
	server.GetServerContextFromCmd(cmd).Logger.Info("removed Rowcast's blocks, state and consensus log", "home", current.RootDir)
	return current.RootDir, nil
}

package sdk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	cmtconfig "github.com/cometbft/cometbft/config"
	cmtstore "github.com/cometbft/cometbft/store"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/node"
)

const (
	flagEngine     = "engine"
	engineRowcast  = "rowcast"
	engineCometBFT = "cometbft"
)

// byEngine gives cmd the flag that chooses between two ways to run. As with any flag of the
// SDK's, a variable or a key in app.toml can set it too.
func byEngine(cmd *cobra.Command, rowcast, cometBFT runFunc) runFunc {
	cmd.Flags().String(flagEngine, engineRowcast, "The consensus engine: rowcast or cometbft")
	return func(cmd *cobra.Command, args []string) error {
		cmd.SilenceUsage = true // the flags have been read, and a page of them would bury the error
		switch engine, _ := cmd.Flags().GetString(flagEngine); engine {
		case engineRowcast:
			return rowcast(cmd, args)
		case engineCometBFT:
			return cometBFT(cmd, args)
		default:
			return fmt.Errorf("--%s is %q, want %s or %s", flagEngine, engine, engineRowcast, engineCometBFT)
		}
	}
}

// loadConfig reads Rowcast's settings. What the SDK has made of config.toml, with its flags and variables, beats the files.
func loadConfig(current *cmtconfig.Config, flagged []string) (node.Config, error) {
	cfg, err := node.LoadConfig(current.RootDir)
	if err == nil {
		err = cfg.ApplyEnv(os.Getenv)
	}
	if err == nil {
		err = cfg.ApplyComet(current, flagged...)
	}
	return cfg, err
}

// homeOf tells only where the files are, so that no setting which Rowcast would refuse stands
// in the way of CometBFT, a rollback or a reset.
func homeOf(current *cmtconfig.Config) node.Config {
	cfg := node.DefaultConfig(current.RootDir)
	_ = cfg.ApplyComet(current) // it takes the paths whatever else is malformed
	return cfg
}

// refuseCometBFTsChain fails if the home has blocks, and only CometBFT can read them.
func refuseCometBFTsChain(current *cmtconfig.Config) error {
	theirs, err := cometBFTHeight(current)
	if err != nil || theirs == 0 {
		return err
	}
	if ours, err := node.StoredHeight(homeOf(current)); err != nil || ours > 0 {
		return err
	}
	return otherEngineError(current.RootDir, theirs, "CometBFT", "Rowcast", engineCometBFT)
}

// unlessRowcastsChain is the reverse, around a command of CometBFT's.
func unlessRowcastsChain(run runFunc) runFunc {
	return func(cmd *cobra.Command, args []string) error {
		current := server.GetServerContextFromCmd(cmd).Config
		height, err := cometBFTHeight(current)
		if err != nil {
			return err
		}
		if height == 0 {
			if height, err = node.StoredHeight(homeOf(current)); err != nil {
				return err
			}
			if height > 0 {
				return otherEngineError(current.RootDir, height, "Rowcast", "CometBFT", engineRowcast)
			}
		}
		return run(cmd, args)
	}
}

func otherEngineError(home string, height int64, owner, other, ownersFlag string) error {
	return fmt.Errorf("home %s has %s's blocks up to height %d, which %s cannot read, and nothing was changed: pass --%s %s to go on with them. "+
		"To change engines, every node exports the state, resets its home and starts from the new genesis", home, owner, height, other, flagEngine, ownersFlag)
}

// withTheKey keeps Rowcast out of the home while CometBFT may sign, and has it sign only above what Rowcast has.
func withTheKey(run runFunc) runFunc {
	return func(cmd *cobra.Command, args []string) error {
		release, err := node.HandToCometBFT(cmd.Context(), homeOf(server.GetServerContextFromCmd(cmd).Config))
		if err != nil {
			return err
		}
		return errors.Join(run(cmd, args), release())
	}
}

func cometBFTHeight(current *cmtconfig.Config) (int64, error) {
	// Opening would make it.
	if _, err := os.Stat(filepath.Join(current.DBDir(), "blockstore.db")); errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	db, err := cmtconfig.DefaultDBProvider(&cmtconfig.DBContext{ID: "blockstore", Config: current})
	if err != nil {
		return 0, fmt.Errorf("open CometBFT's blocks in %s: %w; is a node running there?", current.DBDir(), err)
	}
	height := cmtstore.LoadBlockStoreState(db).Height
	return height, db.Close()
}

package sdk

import (
	"errors"
	"fmt"
	"path/filepath"

	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/node"
)

func (p program) adaptRollback(cmd *cobra.Command) {
	cmd.Short = "Roll the application and the consensus engine back by one height"
	cmd.RunE = byEngine(cmd, p.rollBackRowcast, unlessRowcastsChain(cmd.RunE))
}

// rollBackRowcast takes the node first. If the application then fails to follow, the next
// start undoes a rollback that was not hard, and the same command can be run again.
func (p program) rollBackRowcast(cmd *cobra.Command, _ []string) (err error) {
	svr := server.GetServerContextFromCmd(cmd)
	if err := refuseCometBFTsChain(svr.Config); err != nil {
		return err
	}
	db, err := p.openDB(svr)
	if err != nil {
		return fmt.Errorf("open the application's database: %w; is a node running there?", err)
	}
	app := create(p.newApp, svr, db)
	defer func() { err = errors.Join(err, app.Close()) }()

	hard, _ := cmd.Flags().GetBool("hard")
	back, err := node.Rollback(cmd.Context(), homeOf(svr.Config), node.RollbackOptions{Hard: hard})
	if err != nil {
		return err
	}
	if err := app.CommitMultiStore().RollbackToVersion(back.Height); err != nil {
		return fmt.Errorf("the node is back at height %d, but the application could not follow: %w", back.Height, err)
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "Rolled back state to height %d and hash %X\n", back.Height, back.AppHash)
	return err
}

func (p program) openDB(svr *server.Context) (dbm.DB, error) {
	home, backend := svr.Config.RootDir, server.GetAppDBBackend(svr.Viper)
	if p.options.DBOpener != nil {
		return p.options.DBOpener(home, backend)
	}
	return dbm.NewDB("application", backend, filepath.Join(home, "data"))
}

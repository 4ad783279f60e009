// Command newsdk is a small chain on the newer versions of the Cosmos SDK. It builds
// on v0.54 as it is, and on v0.55 with -modfile=v055.mod -tags=v055.
package main

import (
	"fmt"
	"os"
	"path/filepath"

	"cosmossdk.io/log/v2"
	cmtconfig "github.com/cometbft/cometbft/config"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/client"
	clientconfig "github.com/cosmos/cosmos-sdk/client/config"
	"github.com/cosmos/cosmos-sdk/client/keys"
	"github.com/cosmos/cosmos-sdk/client/rpc"
	"github.com/cosmos/cosmos-sdk/server"
	servercmd "github.com/cosmos/cosmos-sdk/server/cmd"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	authcli "github.com/cosmos/cosmos-sdk/x/auth/client/cli"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	genutilcli "github.com/cosmos/cosmos-sdk/x/genutil/client/cli"
	"github.com/spf13/cobra"

	rowcast "github.com/rowcast/rowcast/sdk"
)

const name = "newsdk"

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run() error {
	userHome, err := os.UserHomeDir()
	if err != nil {
		return err
	}
	home := filepath.Join(userHome, "."+name)
	// The commands take their codecs and modules from an app without state.
	blank, err := newApp(log.NewNopLogger(), dbm.NewMemDB())
	if err != nil {
		return err
	}

	root := &cobra.Command{Use: name, Short: "A small Cosmos SDK chain", PersistentPreRunE: loadSettings(blank, home)}
	query := &cobra.Command{Use: "query", Short: "Look up transactions"}
	query.AddCommand(authcli.QueryTxCmd(), rpc.WaitTxCmd())
	tx := &cobra.Command{Use: "tx", Short: "Sign and send transactions"}
	tx.AddCommand(setAuthorityCommand())
	blank.basics.AddTxCommands(tx)
	root.AddCommand(query, tx, keys.Commands(), server.StatusCommand(),
		genutilcli.InitCmd(blank.basics, home), genutilcli.Commands(blank.txConfig, blank.basics, home))
	rowcast.AddCommands(root, home, openApp, nil, nil)
	return servercmd.Execute(root, name, home)
}

// loadSettings gives a command its client and server contexts, from its flags
// and the files in its home.
func loadSettings(a *app, home string) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, _ []string) error {
		cmd.SetOut(cmd.OutOrStdout())
		ctx := client.Context{}.
			WithCodec(a.codec).
			WithInterfaceRegistry(a.codec.InterfaceRegistry()).
			WithLegacyAmino(a.amino).
			WithTxConfig(a.txConfig).
			WithAccountRetriever(authtypes.AccountRetriever{}).
			WithInput(os.Stdin).
			WithHomeDir(home).
			WithViper(name).
			WithCmdContext(cmd.Context())
		ctx, err := client.ReadPersistentCommandFlags(ctx, cmd.Flags())
		if err != nil {
			return err
		}
		if ctx, err = clientconfig.ReadFromClientConfig(ctx); err != nil {
			return err
		}
		if err := client.SetCmdClientContextHandler(ctx, cmd); err != nil {
			return err
		}
		settings := serverconfig.DefaultConfig()
		settings.MinGasPrices = "0stake"
		return server.InterceptConfigsPreRunHandler(cmd, serverconfig.DefaultConfigTemplate, settings, cmtconfig.DefaultConfig())
	}
}

// Command sdkchain is a Cosmos SDK chain with staking, governance and IBC. All that
// it knows of Rowcast is the line that adds the server's commands.
package main

import (
	"fmt"
	"os"
	"path/filepath"

	cmtconfig "github.com/cometbft/cometbft/config"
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

const name = "sdkchain"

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
	blank, err := newBlankApp()
	if err != nil {
		return err
	}

	root := &cobra.Command{Use: name, Short: "A small Cosmos SDK chain", PersistentPreRunE: loadSettings(blank, home)}
	query := &cobra.Command{Use: "query", Short: "Look up transactions and blocks"}
	query.AddCommand(authcli.QueryTxCmd(), authcli.QueryTxsByEventsCmd(), rpc.WaitTxCmd(), rpc.ValidatorCommand(),
		server.QueryBlockCmd(), server.QueryBlockResultsCmd())
	tx := &cobra.Command{Use: "tx", Short: "Sign and send transactions"}
	tx.AddCommand(authcli.GetSignCommand(), authcli.GetBroadcastCommand())
	blank.basics.AddTxCommands(tx)
	root.AddCommand(query, tx, keys.Commands(), server.StatusCommand(),
		genutilcli.InitCmd(blank.basics, home), genutilcli.Commands(blank.txConfig, blank.basics, home))
	rowcast.AddCommands(root, home, openApp, exportApp, func(*cobra.Command) {})
	server.AddTestnetCreatorCommand(root, openApp, func(*cobra.Command) {})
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

// Package sdk makes a Cosmos SDK program run Rowcast in its own process, in the home that
// it already has. The program changes one line:
//
//	import rowcast "github.com/rowcast/rowcast/sdk"
//
//	rowcast.AddCommands(rootCmd, home, newApp, appExport, addStartFlags) // was server.AddCommands
//
// Its start command then runs Rowcast, or CometBFT with --engine cometbft.
//
// One source serves SDK v0.53, v0.54 and v0.55. So it names nothing that differs among them,
// such as the logger's package, and leaves all but the engine to the SDK's own commands.
package sdk

import (
	"github.com/cosmos/cosmos-sdk/server"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/spf13/cobra"
)

// AddCommands takes the place of [server.AddCommands]. Call it once root has its PersistentPreRunE.
func AddCommands(root *cobra.Command, defaultHome string, newApp servertypes.AppCreator, export servertypes.AppExporter, addStartFlags servertypes.ModuleInitFlags) {
	AddCommandsWithStartCmdOptions(root, defaultHome, newApp, export, server.StartCmdOptions{AddFlags: addStartFlags})
	root.AddCommand(server.ModuleHashByHeightQuery(newApp))
}

// AddCommandsWithStartCmdOptions takes the place of [server.AddCommandsWithStartCmdOptions].
// A StartCommandHandler starts an engine itself, so with one only --engine cometbft can start.
func AddCommandsWithStartCmdOptions(root *cobra.Command, defaultHome string, newApp servertypes.AppCreator, export servertypes.AppExporter, options server.StartCmdOptions) {
	// It comes last, since it may wrap what the start command runs.
	addFlags := options.AddFlags
	options.AddFlags = nil
	p := program{newApp, options}

	stock := new(cobra.Command)
	server.AddCommandsWithStartCmdOptions(stock, defaultHome, newApp, export, options)
	for _, cmd := range stock.Commands() {
		switch cmd.Name() {
		case "start":
			if p.adaptStart(cmd); addFlags != nil {
				addFlags(cmd)
			}
		case "rollback":
			p.adaptRollback(cmd)
		case "comet":
			adaptComet(cmd)
		}
		root.AddCommand(cmd)
	}
	guardInPlaceTestnet(root)
}

// program is what a chain brings.
type program struct {
	newApp  servertypes.AppCreator
	options server.StartCmdOptions
}

type runFunc = func(cmd *cobra.Command, args []string) error

package sdk

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/cometbft/cometbft/p2p"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/server"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/sync/errgroup"

	"github.com/rowcast/rowcast/node"
)

// Flags of the SDK's, which does not export their names.
const (
	flagWithComet   = "with-comet"
	flagGRPCOnly    = "grpc-only"
	flagGenesisHash = "genesis_hash"
)

// stopPatience is long because the SDK closes the application's database once the node has
// stopped, and a block with a migration can take minutes.
const stopPatience = 30 * time.Minute

// errStopped ends the SDK's start command, which would otherwise go on to listen for ABCI.
var errStopped = errors.New("the node has stopped")

func (p program) adaptStart(cmd *cobra.Command) {
	cmd.Long = "Run the full node, with Rowcast as its consensus engine. With --engine cometbft it is\n" +
		"CometBFT. Where the rest of this page names CometBFT, it holds for both.\n\n" + cmd.Long

	// By the time the command runs, the SDK has set every flag that the files mention.
	var flagged []string
	cmd.Args = func(cmd *cobra.Command, _ []string) error {
		flagged = nil
		cmd.Flags().Visit(func(f *pflag.Flag) { flagged = append(flagged, f.Name) })
		return nil
	}

	stock := cmd.RunE
	rowcast := func(cmd *cobra.Command, args []string) error { return p.startRowcast(cmd, args, flagged) }
	engine := byEngine(cmd, rowcast, unlessRowcastsChain(withTheKey(stock)))
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if withEngine, _ := cmd.Flags().GetBool(flagWithComet); !withEngine || server.GetServerContextFromCmd(cmd).Viper.GetBool(flagGRPCOnly) {
			return stock(cmd, args)
		}
		return engine(cmd, args)
	}
}

// startRowcast has the SDK start as it would for an engine in another process: the application,
// telemetry, tracing, gRPC and REST, each as that version does it. The node runs in the hook
// that comes just before the SDK would listen for that engine.
func (p program) startRowcast(cmd *cobra.Command, args, flagged []string) error {
	if p.options.StartCommandHandler != nil {
		return fmt.Errorf("this program has a StartCommandHandler of its own, which cannot run Rowcast; pass --%s %s", flagEngine, engineCometBFT)
	}
	current := server.GetServerContextFromCmd(cmd).Config
	cfg, err := loadConfig(current, flagged)
	if err != nil {
		return err
	}
	if err := cmp.Or(refuseCometBFTsChain(current), checkGenesisHash(cmd, current.GenesisFile())); err != nil {
		return err
	}
	if _, err := p2p.LoadOrGenNodeKey(current.NodeKeyFile()); err != nil {
		return fmt.Errorf("%s: %w", current.NodeKeyFile(), err)
	}
	rpc, err := newLocalRPC(current.RPC.ListenAddress)
	if err != nil {
		return err
	}
	defer rpc.close()

	var app servertypes.Application
	newApp := decorated(p.newApp, func(made servertypes.Application) servertypes.Application {
		app = made
		return withClient{made, rpc.client}
	})
	options := p.options
	options.PostSetupStandalone = func(svr *server.Context, clientCtx client.Context, ctx context.Context, g *errgroup.Group) error {
		err := runNode(ctx, g, svr, cfg, app, rpc)
		if err == nil && options.PostSetup != nil {
			err = options.PostSetup(svr, clientCtx.WithClient(rpc.client), ctx, g)
		}
		if err != nil {
			g.Go(func() error { return err }) // which stops the others
		}
		return g.Wait()
	}
	if err := server.StartCmdWithOptions(newApp, "", options).RunE(withoutEngine(cmd), args); !errors.Is(err, errStopped) {
		return err
	}
	return nil
}

// runNode opens the node and runs it in g. However it ends, that is an error to g.
func runNode(ctx context.Context, g *errgroup.Group, svr *server.Context, cfg node.Config, app servertypes.Application, rpc *localRPC) error {
	n, err := node.New(ctx, cfg,
		node.WithApplication(server.NewCometABCIWrapper(app)),
		node.WithRPCListener(rpc.listener),
		node.WithLogger(newLogger(svr.Logger.With("module", "rowcast"), svr.Viper.GetString("log_level"))),
		node.WithStopPatience(stopPatience))
	if err != nil {
		rpc.close() // or gRPC's graceful stop would wait for the calls that wait for the node
		if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
			return errStopped
		}
		return err
	}
	g.Go(func() error { return cmp.Or(n.Run(ctx), errStopped) })
	return nil
}

// withoutEngine is cmd with --with-comet=false. The application still sees the flag as it was given.
func withoutEngine(cmd *cobra.Command) *cobra.Command {
	twin := &cobra.Command{Use: cmd.Use}
	twin.SetContext(cmd.Context())
	twin.Flags().Bool(flagWithComet, false, "")
	twin.Flags().AddFlagSet(cmd.Flags())
	return twin
}

func checkGenesisHash(cmd *cobra.Command, path string) error {
	want, _ := cmd.Flags().GetBytesHex(flagGenesisHash)
	if len(want) == 0 {
		return nil
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, file); err != nil {
		return err
	}
	if got := hash.Sum(nil); !bytes.Equal(got, want) {
		return fmt.Errorf("--%s is %X, but the SHA-256 of %s is %X", flagGenesisHash, want, path, got)
	}
	return nil
}

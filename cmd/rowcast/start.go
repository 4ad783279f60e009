package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/node"
)

func newStartCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "start",
		Short: "Run a node",
		Long: `Run the node of a home until Ctrl-C. If it cannot safely go on, it exits with
status 1 and the cause. Flags override config.toml for this run only.

A node that is far behind catches up first, with a progress bar on a terminal.`,
		Example: `  rowcast start
  rowcast start --home ./net/node1 --app noop
  rowcast start --app tcp://127.0.0.1:26658
  rowcast start --signer tcp://127.0.0.1:26659
  rowcast start --listen /ip4/127.0.0.1/tcp/0 --rpc 127.0.0.1:8080`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			screen := &footer{out: cmd.ErrOrStderr()}
			cfg, log, err := loadConfigAndLog(cmd, node.LoadConfig, screen)
			if err != nil {
				return err
			}
			ctx := untilSignal(cmd.Context())
			preferHugePages()
			paceCollections(ctx)
			n, err := node.New(ctx, cfg, node.WithLogger(log))
			if err != nil {
				return unlessInterrupted(ctx, err)
			}
			if terminal := asTerminal(screen.out); terminal != nil {
				stop := screen.follow(func() string { return progressBar(n.Status().Sync, columns(terminal)) })
				defer stop()
			}
			return n.Run(ctx)
		},
	}
	addHomeFlag(cmd)
	addSettingFlag(cmd, "app", "app", "the `application`: kvstore (the default), noop, or an ABCI server at tcp://HOST:PORT, unix://PATH or grpc://HOST:PORT")
	addListFlag(cmd, "listen", "p2p.listen", "a `multiaddr` to listen on (default: TCP and QUIC on port 26656)")
	addListFlag(cmd, "bootstrap", "p2p.bootstrap", "the `address` (a multiaddr, or ID@HOST:PORT) of a node through which to find the others")
	addSignerFlag(cmd)
	addSettingFlag(cmd, "rpc", "rpc.listen", "the RPC's `host:port` (default 127.0.0.1:26657)")
	addSettingFlag(cmd, "log-level", "log_level", "the least `level` to log: debug, info (the default), warn or error")
	addSettingFlag(cmd, "log-format", "log_format", "the log's `format`: text (the default) or json")
	return cmd
}

func addSignerFlag(cmd *cobra.Command) {
	addSettingFlag(cmd, "signer", "signer.listen", "the `address` to listen on for a remote signer that has the validator's key: tcp://HOST:PORT, unix://PATH or noise://PEER_ID@HOST:PORT")
}

// unlessInterrupted drops the error of a start that the user cut short.
func unlessInterrupted(ctx context.Context, err error) error {
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		return nil
	}
	return err
}

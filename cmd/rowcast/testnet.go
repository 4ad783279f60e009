package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/node"
	"github.com/rowcast/rowcast/testnet"
)

// networkFlags are those that `testnet` and `testnet init` share.
type networkFlags struct {
	dir                  string
	validators, basePort int
}

func (f *networkFlags) add(cmd *cobra.Command, dirUsage, portUsage string) {
	cmd.Flags().StringVar(&f.dir, "dir", "", dirUsage)
	cmd.Flags().IntVar(&f.validators, "validators", 4, "the `number` of nodes")
	cmd.Flags().IntVar(&f.basePort, "base-port", 26656, "node i has libp2p on this `port` + 10i, and RPC on the next"+portUsage)
	addSettingFlag(cmd, "app", "app", "the `application`: kvstore (the default) or noop")
	addSettingFlag(cmd, "block-interval", "consensus.block_interval", "the `time` between blocks, such as 200ms (default 1s)")
}

// options leaves out what was not given, so that existing homes keep their own.
func (f *networkFlags) options(cmd *cobra.Command) (o testnet.Options, err error) {
	if cmd.Flags().Changed("validators") {
		if o.Validators = f.validators; o.Validators < 1 {
			return o, fmt.Errorf("--validators is %d, want 1 or more", f.validators)
		}
	}
	if cmd.Flags().Changed("base-port") {
		if o.BasePort = cmp.Or(f.basePort, testnet.AnyPort); f.basePort < 0 {
			return o, fmt.Errorf("--base-port is %d, which is no port", f.basePort)
		}
	}
	o.Configure = func(_ int, cfg *node.Config) error { return applyFlags(cmd, cfg) }
	o.Dir, err = expandPath("--dir", f.dir)
	return o, err
}

type testnetRun struct {
	networkFlags
	rate, txSize int
	duration     time.Duration
}

func newTestnetCommand() *cobra.Command {
	var r testnetRun
	cmd := &cobra.Command{
		Use:   "testnet",
		Short: "Run a network of validators on this machine, with a live view",
		Long: `Run a network of validators in this process, on loopback, until Ctrl-C. Each
knows only node0 and finds the others by itself.

The homes are temporary unless --dir is given. A network that is already there
carries on from its last block.`,
		Example: `  rowcast testnet
  rowcast testnet --validators 8 --load 2000 --tx-size 1024
  rowcast testnet --dir ./net --block-interval 200ms --duration 30s`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return r.run(cmd) },
	}
	r.add(cmd, "keep the homes in this `directory`", "; 0 picks free ports")
	cmd.Flags().IntVar(&r.rate, "load", 0, "send this `number` of transactions a second")
	cmd.Flags().IntVar(&r.txSize, "tx-size", 256, "the `bytes` in each of them")
	cmd.Flags().DurationVar(&r.duration, "duration", 0, "stop after this `time`, such as 30s")
	cmd.AddCommand(newTestnetInitCommand())
	return cmd
}

func (r *testnetRun) run(cmd *cobra.Command) (err error) {
	o, err := r.options(cmd)
	if err != nil {
		return err
	}
	if r.duration < 0 {
		return fmt.Errorf("--duration is %v, want 0 or more", r.duration)
	}
	// A closed pipe must be an error, and not the end of the process before it has tidied up.
	signal.Ignore(syscall.SIGPIPE)
	ctx := untilSignal(cmd.Context())
	if o.Dir == "" {
		if o.Dir, err = os.MkdirTemp("", "rowcast-testnet-"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(o.Dir)) }()
	}
	network, err := testnet.New(ctx, o)
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%w with --base-port", err)
	}
	if err != nil {
		return unlessInterrupted(ctx, err)
	}
	defer func() { err = errors.Join(err, network.Close()) }()

	v := newView(cmd.OutOrStdout(), network.Nodes())
	if r.rate != 0 {
		if v.load, err = network.NewLoad(r.rate, r.txSize); err != nil {
			return err
		}
	}
	if err := v.introduce(o.Dir); err != nil {
		return err
	}
	return r.watch(ctx, network, v)
}

// watch stops the view and the load before the network, so that neither sees
// it fall apart.
func (r *testnetRun) watch(ctx context.Context, network *testnet.Network, v *view) error {
	ctx, stopWatching := context.WithCancel(ctx)
	defer stopWatching()
	if r.duration > 0 {
		defer time.AfterFunc(r.duration, stopWatching).Stop()
	}
	running, stopNetwork := context.WithCancel(context.WithoutCancel(ctx))
	stopped := make(chan error, 1)
	go func() {
		defer stopWatching()
		stopped <- network.Run(running)
	}()

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return v.run(ctx) })
	if v.load != nil {
		group.Go(func() error { return v.load.Run(ctx) })
	}
	err := group.Wait()
	stopNetwork()
	return cmp.Or(<-stopped, err)
}

func newTestnetInitCommand() *cobra.Command {
	var f networkFlags
	var hosts []string
	cmd := &cobra.Command{
		Use:   "init --dir DIRECTORY",
		Short: "Write the homes of a network, to start one by one",
		Long: `Write the homes node0, node1 and so on of a new chain. They listen on 127.0.0.1,
and each knows only node0. With --hosts there is one for each machine, to be moved
there; all use the same ports, and know each other.`,
		Example: `  rowcast testnet init --validators 4 --dir ./net
  for home in ./net/node*; do rowcast start --home "$home" & done

  rowcast testnet init --dir ./net --hosts 192.0.2.1,192.0.2.2,c.example.org,d.example.org`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			o, err := f.options(cmd)
			switch {
			case err != nil:
				return err
			case o.Dir == "":
				return errors.New("give --dir, the directory in which to write the homes")
			case o.BasePort == testnet.AnyPort:
				return errors.New("--base-port cannot be 0 here: the other homes must be told the port of node0")
			}
			for _, host := range hosts {
				o.Hosts = append(o.Hosts, strings.TrimSpace(host))
			}
			configs, err := testnet.Init(o)
			if err != nil {
				return err
			}
			text := "The homes are ready. Start each, in a terminal of its own:\n"
			if len(hosts) > 0 {
				text = "The homes are ready. Move each to its host, and start it there:\n"
			}
			for i, cfg := range configs {
				note := "RPC on " + cfg.RPC.Listen
				if len(hosts) > 0 {
					note = "on " + o.Hosts[i]
				}
				text += fmt.Sprintf("  rowcast start --home %s   # %s\n", home.ShellWord(cfg.Home), note)
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), text)
			return err
		},
	}
	f.add(cmd, "the `directory` in which to write the homes", "")
	cmd.Flags().StringSliceVar(&hosts, "hosts", nil, "the IP `addresses` or DNS names of the machines, separated by commas")
	return cmd
}

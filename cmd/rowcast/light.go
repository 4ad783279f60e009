package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/node"
)

func newLightCommand() *cobra.Command {
	o := node.DefaultLightOptions()
	var trusted hashFlag
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "light",
		Short: "Follow a chain's headers, and sample whether its data is available",
		Long: `Verify each header of a chain, ask full nodes for a few random shares of each
block, and print a verdict on it: available, withheld, pruned or skipped.

The node trusts one recent block that you name, or else the validators in the
genesis. It stores no blocks, and resumes where it stopped. If its trust expires
or it sees the chain fork, it exits with status 1.`,
		Example: `  rowcast light --genesis genesis.json --bootstrap /ip4/192.0.2.1/tcp/26656/p2p/12D3KooW...
  rowcast light --chain-id my-chain --trusted-height 1200 --trusted-hash 9F86D0... --bootstrap /dnsaddr/seeds.example.org
  rowcast light --json    # resumes`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if o.TrustingPeriod <= 0 || o.Patience <= 0 || o.Samples < 1 || o.Backlog < 1 || o.Peers < 1 {
				return errors.New("--trusting-period, --patience, --samples, --backlog and --peers must be above zero")
			}
			cfg, log, err := loadConfigAndLog(cmd, node.LoadSeedConfig, cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			if o.GenesisFile, err = expandPath("--genesis", o.GenesisFile); err != nil {
				return err
			}
			o.TrustedHash, o.Logger = chain.Hash(trusted), log
			o.OnReport = func(r node.LightReport) error {
				if asJSON {
					return json.NewEncoder(cmd.OutOrStdout()).Encode(r)
				}
				_, err := fmt.Fprintln(cmd.OutOrStdout(), describeReport(r))
				return err
			}
			return node.RunLight(untilSignal(cmd.Context()), cfg, o)
		},
	}
	flags := cmd.Flags()
	flags.String("home", defaultHome+"-light", "the light node's `directory`")
	flags.StringVar(&o.ChainID, "chain-id", "", "the `ID` of the chain (default: that of the genesis, or of the last run)")
	flags.StringVar(&o.GenesisFile, "genesis", "", "the chain's genesis `file`")
	flags.Int64Var(&o.TrustedHeight, "trusted-height", 0, "the `height` of a recent block that you trust")
	flags.Var(&trusted, "trusted-hash", "that block's hash")
	flags.DurationVar(&o.TrustingPeriod, "trusting-period", o.TrustingPeriod, "how long a header is trusted; keep it well below the chain's unbonding time")
	flags.IntVar(&o.Samples, "samples", o.Samples, "how many shares of each block to ask for")
	flags.DurationVar(&o.Patience, "patience", o.Patience, "how long peers must refuse a share for the block to count as withheld")
	flags.Int64Var(&o.Backlog, "backlog", o.Backlog, "how many blocks below the tip to sample when catching up")
	flags.IntVar(&o.Peers, "peers", o.Peers, "how many full nodes to look for")
	flags.BoolVar(&asJSON, "json", false, "print each verdict as a line of JSON")
	addListFlag(cmd, "bootstrap", "p2p.bootstrap", "the `address` (a multiaddr, or ID@HOST:PORT) of a node through which to find the others")
	addSettingFlag(cmd, "log-level", "log_level", "the least `level` to log: debug, info (the default), warn or error")
	return cmd
}

func describeReport(r node.LightReport) string {
	if r.Hash == "" {
		return fmt.Sprintf("heights=%d-%d verdict=%s", r.First, r.Height, r.Verdict)
	}
	line := fmt.Sprintf("height=%d verdict=%s", r.Height, r.Verdict)
	if r.Confidence > 0 {
		// Rounded down, so that only certainty reads as 100%.
		line += " confidence=" + strconv.FormatFloat(math.Floor(r.Confidence*1e6)/1e4, 'f', -1, 64) + "%"
	}
	return fmt.Sprintf("%s samples=%d/%d peers=%d square=%d hash=%s", line, r.Samples-r.Missing, r.Samples, r.Peers, r.SquareSize, r.Hash)
}

// hashFlag is a block's hash, or zero if none was given.
type hashFlag chain.Hash

func (f *hashFlag) Type() string { return "hash" }

func (f *hashFlag) String() string {
	if *f == (hashFlag{}) {
		return ""
	}
	return chain.Hash(*f).String()
}

func (f *hashFlag) Set(text string) error {
	hash, err := comet.ParseHash(text)
	if err == nil && hash == (chain.Hash{}) {
		return errors.New("no block has a hash of zeros")
	}
	*f = hashFlag(hash)
	return err
}

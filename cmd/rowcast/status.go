package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/internal/api/client"
	"github.com/rowcast/rowcast/internal/api/escape"
	"github.com/rowcast/rowcast/internal/api/uptime"
)

// nodeStatus is what `status` prints.
type nodeStatus struct {
	ChainID     string        `json:"chain_id"`
	Moniker     string        `json:"moniker"`
	PeerID      string        `json:"peer_id"`
	Height      int64         `json:"height"`
	BlockHash   string        `json:"block_hash"`
	BlockTime   time.Time     `json:"block_time"`
	BaseHeight  int64         `json:"base_height"`
	CatchingUp  bool          `json:"catching_up"`
	Stalled     string        `json:"stalled"`
	NotSigning  string        `json:"not_signing"`
	Peers       int           `json:"peers"`
	PendingTxs  int           `json:"pending_txs"`
	Uptime      *uptime.Tally `json:"uptime"` // null unless it was a validator at a recent block
	Validator   string        `json:"validator_address"`
	VotingPower int64         `json:"voting_power"`
}

// inspection completes a command that asks a node something, and prints the answer as a table or as JSON.
func inspection[T any](cmd *cobra.Command, ask func(context.Context, *client.Client) (T, error), table func(T) string) *cobra.Command {
	var r remote
	var asJSON bool
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return r.call(cmd.Context(), func(ctx context.Context, rpc *client.Client) error {
			answer, err := ask(ctx, rpc)
			if err != nil {
				return err
			}
			if asJSON {
				return json.NewEncoder(escape.JSONWriter{Writer: cmd.OutOrStdout()}).Encode(answer)
			}
			columns := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
			if _, err := io.WriteString(columns, table(answer)); err != nil {
				return err
			}
			return columns.Flush()
		})
	}
	r.addAddressFlags(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON in place of a table")
	return cmd
}

func newStatusCommand() *cobra.Command {
	return inspection(&cobra.Command{
		Use:   "status",
		Short: "Show where a running node stands",
		Example: `  rowcast status
  rowcast status --rpc 127.0.0.1:26667 --json`,
	}, askStatus, statusTable)
}

func askStatus(ctx context.Context, rpc *client.Client) (nodeStatus, error) {
	s, err := rpc.Status(ctx)
	if err != nil {
		return nodeStatus{}, err
	}
	network, err := rpc.NetInfo(ctx)
	if err != nil {
		return nodeStatus{}, err
	}
	pending, err := rpc.PendingTxs(ctx)
	return nodeStatus{
		ChainID: s.NodeInfo.Network, Moniker: s.NodeInfo.Moniker, PeerID: s.NodeInfo.PeerID,
		Height: s.SyncInfo.LatestBlockHeight, BlockHash: s.SyncInfo.LatestBlockHash.String(), BlockTime: s.SyncInfo.LatestBlockTime,
		BaseHeight: s.SyncInfo.EarliestBlockHeight, CatchingUp: s.SyncInfo.CatchingUp, Stalled: s.Stalled, NotSigning: s.NotSigning, Peers: network.NPeers, PendingTxs: pending,
		Validator: s.ValidatorInfo.Address.String(), VotingPower: s.ValidatorInfo.VotingPower, Uptime: s.Uptime,
	}, err
}

func statusTable(s nodeStatus) string {
	state, blocks, validator := "current", "none yet", "no"
	if s.CatchingUp {
		state = "catching up"
	}
	if s.Stalled != "" {
		state = "not committing: " + plain(s.Stalled)
	}
	if s.Height > 0 {
		blocks = fmt.Sprintf("%d to %d\nLatest\t%s at %s", s.BaseHeight, s.Height, s.BlockHash, s.BlockTime.UTC().Format(time.RFC3339))
	}
	if s.VotingPower > 0 {
		validator = fmt.Sprintf("%s, with power %d", s.Validator, s.VotingPower)
	}
	if s.NotSigning != "" {
		validator += "\nNot signing\t" + plain(s.NotSigning)
	}
	if u := s.Uptime; u != nil {
		validator += fmt.Sprintf("\nUptime\t%d%% of the last %d blocks: %d signed, %d nil, %d missed; proposed %d",
			u.Percent(), u.Blocks, u.Signed, u.Nil, u.Missed, u.Proposed)
	}
	return fmt.Sprintf("Chain\t%s\nNode\t%s (%s)\nState\t%s\nBlocks\t%s\nPeers\t%d\nPending\t%d transactions\nValidator\t%s\n",
		plain(s.ChainID), plain(s.Moniker), plain(s.PeerID), state, blocks, s.Peers, s.PendingTxs, validator)
}

func newPeersCommand() *cobra.Command {
	return inspection(&cobra.Command{
		Use:   "peers",
		Short: "List a running node's peers, and where each is in consensus",
		Example: `  rowcast peers
  rowcast peers --json`,
	}, func(ctx context.Context, rpc *client.Client) ([]client.Peer, error) { return rpc.Peers(ctx) }, peersTable)
}

func peersTable(peers []client.Peer) string {
	if len(peers) == 0 {
		return "The node has no peers.\n"
	}
	var text strings.Builder
	text.WriteString("PEER\tADDRESS\tDIALLED BY\tCONNECTED\tHEIGHT\tROUND\tSTEP\n")
	for _, p := range peers {
		dialler, position := "it", "-\t-\t-" // as a light node has none
		if p.Outbound {
			dialler = "us"
		}
		if p.Height > 0 {
			position = fmt.Sprintf("%d\t%d\t%s", p.Height, p.Round, p.Step)
		}
		fmt.Fprintf(&text, "%s\t%s\t%s\t%v\t%s\n", plain(p.ID), plain(p.Address), dialler, time.Duration(p.Seconds)*time.Second, position)
	}
	return text.String()
}

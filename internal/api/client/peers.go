package client

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"

	"github.com/rowcast/rowcast/protocols"
)

// Peer is a node's peer. Its height is 0 if it takes no part in consensus.
type Peer struct {
	ID       string `json:"peer_id"`
	Address  string `json:"address"`
	Outbound bool   `json:"outbound"`
	Seconds  int64  `json:"connected_seconds"`
	Height   int64  `json:"height"`
	Round    int32  `json:"round"`
	Step     string `json:"step"`
}

type dumpedPeer struct {
	ID    string `json:"peer_id"`
	State struct {
		Height int64 `json:",string"`
		Round  int32
		Step   protocols.Step
	} `json:"round_state"`
}

// Peers joins what net_info and dump_consensus_state say of each peer.
func (c *Client) Peers(ctx context.Context) ([]Peer, error) {
	network, err := c.NetInfo(ctx)
	if err != nil {
		return nil, err
	}
	dump, err := call[coretypes.ResultDumpConsensusState](ctx, c, "dump_consensus_state", struct{}{})
	if err != nil {
		return nil, err
	}
	states := map[string]dumpedPeer{}
	for _, p := range dump.Peers {
		var dumped dumpedPeer
		if err := json.Unmarshal(p.PeerState, &dumped); err != nil {
			return nil, fmt.Errorf("read a peer's state from %s: %w", c.name, err)
		}
		states[dumped.ID] = dumped
	}
	peers := make([]Peer, len(network.Peers))
	for i, p := range network.Peers {
		peers[i] = Peer{ID: p.NodeInfo.PeerID, Address: cmp.Or(p.RemoteAddr, p.NodeInfo.ListenAddr), Outbound: p.IsOutbound, Seconds: int64(p.ConnectionStatus.Duration.Seconds())}
		if s := states[p.NodeInfo.PeerID].State; s.Height > 0 {
			peers[i].Height, peers[i].Round, peers[i].Step = s.Height, s.Round, s.Step.String()
		}
	}
	return peers, nil
}

// PendingTxs counts the transactions in the node's mempool.
func (c *Client) PendingTxs(ctx context.Context) (int, error) {
	pending, err := call[coretypes.ResultUnconfirmedTxs](ctx, c, "num_unconfirmed_txs", struct{}{})
	if err != nil {
		return 0, err
	}
	return pending.Total, nil
}

package rpc

import (
	"context"
	"errors"
	"fmt"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/api/nodeinfo"
	"github.com/rowcast/rowcast/internal/comet"
)

func (s *Server) roundState(ctx context.Context) (consensus.RoundState, error) {
	if s.node.RoundState == nil {
		return consensus.RoundState{}, errors.New("this node does not run consensus")
	}
	ctx, cancel := context.WithTimeout(ctx, engineTimeout)
	defer cancel()
	state, err := s.node.RoundState(ctx)
	if err != nil {
		return state, fmt.Errorf("consensus did not answer: %w", err)
	}
	return state, nil
}

func (s *Server) consensusState(ctx context.Context, _ *jsonrpc.NoParams) (*coretypes.ResultConsensusState, error) {
	state, err := s.roundState(ctx)
	if err != nil {
		return nil, err
	}
	text, err := comet.RoundSummaryJSON(state)
	return &coretypes.ResultConsensusState{RoundState: text}, err
}

func (s *Server) dumpConsensusState(ctx context.Context, _ *jsonrpc.NoParams) (*coretypes.ResultDumpConsensusState, error) {
	state, err := s.roundState(ctx)
	if err != nil {
		return nil, err
	}
	dump := &coretypes.ResultDumpConsensusState{Peers: make([]coretypes.PeerStateInfo, len(state.Peers))}
	for i, p := range state.Peers {
		dump.Peers[i].NodeAddress = s.nodeAddress(p.ID)
		if dump.Peers[i].PeerState, err = comet.PeerStateJSON(p); err != nil {
			return nil, err
		}
	}
	dump.RoundState, err = comet.RoundStateJSON(state)
	return dump, err
}

// nodeAddress starts with the id that net_info gives, by which tools join the two.
func (s *Server) nodeAddress(id peer.ID) string {
	addr := noListenAddr
	if conns := s.node.Host.Network().ConnsToPeer(id); len(conns) > 0 {
		addr = conns[0].RemoteMultiaddr().String()
	}
	return nodeinfo.CometID(id) + "@" + addr
}

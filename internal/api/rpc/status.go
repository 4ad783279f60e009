package rpc

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/api/nodeinfo"
	"github.com/rowcast/rowcast/internal/api/uptime"
	"github.com/rowcast/rowcast/internal/comet"
)

// Status is the result of the status route.
type Status struct {
	NodeInfo      NodeInfo                `json:"node_info"`
	SyncInfo      coretypes.SyncInfo      `json:"sync_info"`
	ValidatorInfo coretypes.ValidatorInfo `json:"validator_info"`
	// Stalled is ours: why the node is not committing, if it is not.
	Stalled string `json:"stalled,omitempty"`
	// NotSigning is ours too: why this validator is not signing, if it is not.
	NotSigning string `json:"not_signing,omitempty"`
	// Uptime is ours too: this validator's part in the latest blocks, if it had one.
	Uptime *uptime.Tally `json:"uptime,omitempty"`
}

func (s *Server) health(context.Context, *jsonrpc.NoParams) (*coretypes.ResultHealth, error) {
	if _, why := s.halted(); why != "" {
		return nil, errors.New(why)
	}
	return &coretypes.ResultHealth{}, nil
}

func (s *Server) status(context.Context, *jsonrpc.NoParams) (*Status, error) {
	state := s.node.Executor.State()
	sync, err := s.syncInfo(s.latestHeight())
	if err != nil {
		return nil, err
	}
	info := newNodeInfo(s.node.Host.ID(), nodeinfo.Info{
		Moniker: s.node.Moniker, ListenAddr: nodeinfo.BestAddr(s.node.Host.Addrs()), RPCAddr: s.node.RPCAddr, TxIndex: s.node.Index != nil,
	}, state)
	status := &Status{NodeInfo: info, SyncInfo: sync, ValidatorInfo: s.validatorInfo(state)}
	if s.node.Stalled != nil {
		status.Stalled = s.node.Stalled()
	}
	if s.node.NotSigning != nil {
		status.NotSigning = s.node.NotSigning()
	}
	if s.node.Uptime != nil && s.node.ValidatorKey != nil {
		if tally := s.node.Uptime().Tally(s.node.ValidatorKey.Address()); tally.Blocks > 0 {
			status.Uptime = &tally
		}
	}
	return status, nil
}

func (s *Server) syncInfo(height int64) (coretypes.SyncInfo, error) {
	info := coretypes.SyncInfo{
		LatestBlockTime:   time.Unix(0, 0),
		EarliestBlockTime: time.Unix(0, 0),
		CatchingUp:        s.node.CatchingUp != nil && s.node.CatchingUp(),
	}
	if height == 0 {
		return info, nil
	}
	latest, err := s.latest.at(s.node.Store, height)
	if err != nil {
		return info, err
	}
	earliest, err := s.earliestHeader()
	if err != nil {
		return info, err
	}
	latestHash, earliestHash := latest.Hash(), earliest.Hash()
	info.LatestBlockHash, info.LatestAppHash = latestHash[:], latest.AppHash
	info.LatestBlockHeight, info.LatestBlockTime = latest.Height, latest.Time
	info.EarliestBlockHash, info.EarliestAppHash = earliestHash[:], earliest.AppHash
	info.EarliestBlockHeight, info.EarliestBlockTime = earliest.Height, earliest.Time
	return info, nil
}

// keptHeader spares status, which clients poll, from decoding a whole head each time.
type keptHeader struct{ header atomic.Pointer[chain.Header] }

func (k *keptHeader) at(store Store, height int64) (*chain.Header, error) {
	if kept := k.header.Load(); kept != nil && kept.Height == height {
		return kept, nil
	}
	head, err := store.Head(height)
	if err != nil {
		return nil, err
	}
	header := head.Header
	k.header.Store(&header)
	return &header, nil
}

// earliestHeader follows the base if a pruner moves it meanwhile.
func (s *Server) earliestHeader() (*chain.Header, error) {
	for {
		base := s.node.Store.Base()
		if header, err := s.earliest.at(s.node.Store, base); err == nil || s.node.Store.Base() == base {
			return header, err
		}
	}
}

// validatorInfo always has a key, since clients insist on one. A node that never
// votes shows its network key, with no power.
func (s *Server) validatorInfo(state chain.State) coretypes.ValidatorInfo {
	key, _ := nodeinfo.Ed25519Key(s.node.Host.ID())
	var power int64
	if s.node.ValidatorKey != nil {
		key = *s.node.ValidatorKey
		power = votingPower(state.Validators, key)
	}
	address := key.Address()
	return coretypes.ValidatorInfo{Address: address[:], PubKey: comet.PubKey(key), VotingPower: power}
}

func votingPower(validators *chain.ValidatorSet, key chain.PubKey) int64 {
	if validators == nil {
		return 0
	}
	i, ok := validators.IndexOf(key.Address())
	if !ok {
		return 0
	}
	return validators.At(i).Power
}

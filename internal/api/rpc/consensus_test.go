package rpc_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	cstypes "github.com/cometbft/cometbft/consensus/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/types"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/api/rpc"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/rowset"
)

// startEngine starts a node with a real engine, which runs once start is called.
// Of the two validators it is the first or neither, so the round never ends.
func startEngine(t *testing.T, votes bool) (n *node, h *host.Host, start func()) {
	h = must(host.New(host.Config{
		ChainID: chaintest.ChainID, DisableDHT: true,
		Listen:     []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")},
		Transports: []libp2p.Option{libp2p.Transport(tcp.NewTCPTransport)},
	}))
	t.Cleanup(func() { check(t, h.Close()) })
	var engine *consensus.Engine
	n = startNode(t, withBackend(func(b *rpc.Backend) {
		b.Host = h.Libp2p()
		b.RoundState = func(ctx context.Context) (consensus.RoundState, error) { return engine.RoundState(ctx) }
	}))
	options := consensus.Options{
		Timeouts: consensus.Timeouts{Propose: time.Hour, Vote: time.Hour, BlockInterval: time.Millisecond},
		Host:     h, State: n.exec.State(), Store: n.store, Executor: n.exec, FS: vfs.NewMem(), LogDir: "log",
		Codec: rowset.NewCodec(), Verifier: chain.NewVerifier(chaintest.ChainID),
		OnEvent: n.server.OnEvent, Logger: slog.New(slog.DiscardHandler),
	}
	if votes {
		check(t, signer.Create(options.FS, "signer"))
		options.Signer = must(signer.Open(options.FS, "signer", chaintest.Key(0), chaintest.ChainID))
	}
	engine = must(consensus.New(options))
	return n, h, func() {
		for _, run := range []func(context.Context) error{h.Run, engine.Run} {
			done := make(chan error, 1)
			go func() { done <- run(t.Context()) }()
			t.Cleanup(func() { check(t, receive(t, done)) })
		}
	}
}

func TestARoundIsShownWithItsEventsAndItsPeers(t *testing.T) {
	wantError(t, failure(startNode(t).comet.ConsensusState(t.Context())), "does not run consensus")
	proposer, proposerHost, startProposer := startEngine(t, true)
	watcher, watcherHost, startWatcher := startEngine(t, false)
	ws := proposer.socket()
	equal(t, "subscribing", ws.change("subscribe", "tm.event EXISTS"), "")
	startProposer()
	startWatcher()
	check(t, watcherHost.Libp2p().Connect(t.Context(), peer.AddrInfo{ID: proposerHost.ID(), Addrs: proposerHost.Libp2p().Addrs()}))

	seen := make(map[string]types.TMEventData)
	for seen[types.EventVote] == nil || seen[types.EventCompleteProposal] == nil || seen[types.EventNewRound] == nil {
		e := ws.event()
		seen[e.Events["tm.event"][0]] = e.Data
	}
	vote := seen[types.EventVote].(types.EventDataVote).Vote
	equal(t, "proposer", seen[types.EventNewRound].(types.EventDataNewRound).Proposer.Address.String(), vote.ValidatorAddress.String())
	equal(t, "block", seen[types.EventCompleteProposal].(types.EventDataCompleteProposal).BlockID.String(), vote.BlockID.String())

	var summary cstypes.RoundStateSimple
	check(t, cmtjson.Unmarshal(must(proposer.comet.ConsensusState(t.Context())).RoundState, &summary))
	equal(t, "position", summary.HeightRoundStep, "1/0/4")
	equal(t, "proposed block", summary.ProposalBlockHash.String(), vote.BlockID.Hash.String())
	if want := `"prevotes_bit_array":"BA{2:x_} 5/8 = 0.62"`; !strings.Contains(string(summary.Votes), want) {
		t.Errorf("the votes are %s, want %s", summary.Votes, want)
	}

	for deadline := time.Now().Add(patience); ; time.Sleep(time.Millisecond) {
		dump := must(watcher.comet.DumpConsensusState(t.Context()))
		var theirs struct {
			RoundState cstypes.PeerRoundState `json:"round_state"`
		}
		if len(dump.Peers) == 1 {
			check(t, cmtjson.Unmarshal(dump.Peers[0].PeerState, &theirs))
		}
		if s := theirs.RoundState; s.Step == cstypes.RoundStepPrevote && s.Proposal && s.Prevotes.GetIndex(0) {
			var ours struct {
				Height     int64               `json:"height"`
				Validators *types.ValidatorSet `json:"validators"`
			}
			check(t, cmtjson.Unmarshal(dump.RoundState, &ours))
			equal(t, "height and power", fmt.Sprint(ours.Height, ours.Validators.TotalVotingPower()), "1 8")
			equal(t, "peer", dump.Peers[0].NodeAddress[:41], string(cometID(t, proposerHost.Libp2p()))+"@")
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("the peers are %s", dump.Peers)
		}
	}
}

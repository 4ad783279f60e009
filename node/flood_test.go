package node

import (
	"context"
	"crypto/rand"
	"io"
	"log/slog"
	mathrand "math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/encoding/protodelim"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// flooder sends a node what is well formed and useless, on every protocol, as
// fast as the node reads it. It holds a validator's key.
type flooder struct {
	victim *Node
	key    chain.PrivKey
	host   *host.Host
	sent   map[string]*atomic.Int64 // messages, by kind
	// These kinds stop at a count. Their cost, to bounded caches and to this process's
	// tables of types, would otherwise depend on how long the other kinds take.
	quota map[string]*atomic.Int64
	wg    sync.WaitGroup
	ctx   context.Context
}

func junk(size int) []byte {
	b := make([]byte, size)
	rand.Read(b)
	return b
}

func madeUpBlock() chain.BlockID {
	return chain.BlockID{Hash: chain.Hash(junk(32)), Data: chain.DataID{Rows: 16, Root: chain.Hash(junk(32))}}
}

func newFlooderHost(t *testing.T, victim *Node) *host.Host {
	// A seed runs no GossipSub of its own, whose tables would count as the victim's.
	h, err := host.New(host.Config{ChainID: victim.genesis.ChainID, Seed: true, Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}})
	must(t, err)
	return h
}

func connect(ctx context.Context, h *host.Host, to *Node) error {
	return h.Libp2p().Connect(ctx, peer.AddrInfo{ID: to.host.ID(), Addrs: to.host.Libp2p().Addrs()})
}

// repeat counts the calls of send that succeed, until ctx ends.
func (f *flooder) repeat(ctx context.Context, kind string, send func() error) {
	for ctx.Err() == nil {
		if quota := f.quota[kind]; (quota == nil || f.sent[kind].Load() < quota.Load()) && send() == nil {
			f.sent[kind].Add(1)
			runtime.Gosched()
		} else {
			time.Sleep(time.Millisecond)
		}
	}
}

func (f *flooder) request(id protocol.ID, use func(network.Stream) error) error {
	s, err := f.host.Libp2p().NewStream(f.ctx, f.victim.host.ID(), id)
	if err != nil {
		return err
	}
	defer s.Close()
	defer context.AfterFunc(f.ctx, func() { _ = s.Reset() })()
	return use(s)
}

func (f *flooder) Receive(context.Context, *protocols.Peer, protocols.Message) error { return nil }
func (f *flooder) Disconnect(*protocols.Peer)                                        {}

// Connect paces itself by the data channel's writer, since a full queue would end the session.
func (f *flooder) Connect(p *protocols.Peer) {
	var round int32
	var next func() protocols.Message
	next = func() protocols.Message {
		state, id := f.victim.executor.State(), madeUpBlock()
		height := state.Height()
		round++
		index, _ := state.Validators.IndexOf(f.key.PubKey().Address())
		vote := &chain.Vote{
			Type: chain.Prevote, Height: height, Round: 100 + round, BlockID: id, Timestamp: time.Now(),
			ValidatorAddress: f.key.PubKey().Address(), ValidatorIndex: int32(index),
		}
		vote.Signature = f.key.Sign(vote.SignBytes(state.ChainID))
		claim := protocols.VoteSetMaj23{Height: height, Round: round, Type: chain.Precommit, BlockID: id}
		for _, m := range []protocols.Message{
			protocols.NewRoundStep{Height: height, Round: round, Step: protocols.StepPropose},
			protocols.HasVote{Height: height, Round: round, Type: chain.Prevote},
			protocols.HasRows{Height: height, BlockID: id, Head: true, Rows: chain.NewBits(16)},
			protocols.WantRows{Height: height, BlockID: id, Head: true, Rows: chain.NewBits(16)},
			protocols.Vote{Vote: vote},
			claim,
			protocols.VoteSetBits{VoteSetMaj23: claim, Votes: chain.NewBits(state.Validators.Len())},
		} {
			p.Send(m)
		}
		f.sent["consensus"].Add(1)
		p.SendData(next)
		return protocols.BlockRow{Height: height, Data: id.Data, Row: rowset.Row{Index: mathrand.IntN(16), Data: junk(8 * rowset.ShareSize)}}
	}
	p.SendData(next)
}

// offerer offers as many transactions as it is allowed to, and serves none.
type offerer struct {
	*flooder
	stream *protocols.MempoolStream
	credit atomic.Uint64
}

func (o *offerer) Close() {}

func (o *offerer) Read() error {
	for {
		frame, err := o.stream.Read()
		if err != nil {
			return err
		}
		o.credit.Store(max(o.credit.Load(), frame.Credit))
	}
}

func (o *offerer) Write(ctx context.Context) error {
	var made uint64
	o.repeat(ctx, "mempool", func() error {
		frame := &protocols.MempoolFrame{Height: o.victim.executor.State().LastHeight}
		if made < o.credit.Load() {
			made++
			frame.Offers = []protocols.TxBatch{{IDs: []uint64{mathrand.Uint64()}, Sizes: []uint32{1000}}}
		}
		if err := o.stream.Write(frame); err != nil {
			return err
		}
		return o.stream.Flush()
	})
	return nil
}

func (f *flooder) start(t *testing.T) {
	quiet, genesis := slog.New(slog.DiscardHandler), f.victim.genesis.Hash()
	mesh := protocols.NewMesh(f.host, genesis, f, quiet)
	pools := protocols.NewMempoolMesh(protocols.MempoolOptions{
		Network: f.host, Genesis: genesis, MaxTxBytes: 1 << 20, Logger: quiet,
		Open: func(s *protocols.MempoolStream) protocols.MempoolSession { return &offerer{flooder: f, stream: s} },
	})
	must(t, connect(t.Context(), f.host, f.victim))
	f.wg.Go(func() { _ = mesh.Run(f.ctx) })
	f.wg.Go(func() { _ = pools.Run(f.ctx) })

	for kind, send := range map[string]func() error{
		"topic": func() error {
			return f.request(pubsub.GossipSubID_v11, func(s network.Stream) error {
				topic, rpc := string(f.host.ProtocolID("txs")), new(pubsubpb.RPC)
				for range 1000 {
					rpc.Publish = append(rpc.Publish, &pubsubpb.Message{Topic: &topic, Data: junk(100)})
				}
				_, err := protodelim.MarshalTo(s, rpc)
				return err
			})
		},
		"blocksync": func() error {
			return f.request(f.host.ProtocolID(protocols.SyncProtocol), func(s network.Stream) error {
				if _, _, err := protocols.RequestSync(s, genesis, protocols.SyncRequest{From: 1, Count: protocols.MaxSyncCount}); err != nil {
					return err
				}
				_, err := io.Copy(io.Discard, s)
				return err
			})
		},
		"shares": func() error {
			return f.request(f.host.ProtocolID(protocols.SharesProtocol), func(s network.Stream) error {
				_, err := protocols.RequestShares(s, protocols.SharesRequest{Query: protocols.QueryHeaders, Height: 1, Count: protocols.MaxSharesCount})
				return err
			})
		},
		// Noise is a ban, so it comes from a new identity each time.
		"noise": func() error {
			stranger := newFlooderHost(t, f.victim)
			defer stranger.Close()
			if err := connect(f.ctx, stranger, f.victim); err != nil {
				return err
			}
			var streams sync.WaitGroup
			for _, id := range f.victim.host.Libp2p().Mux().Protocols() {
				streams.Go(func() {
					if s, err := stranger.Libp2p().NewStream(f.ctx, f.victim.host.ID(), id); err == nil {
						_ = s.SetDeadline(time.Now().Add(time.Second))
						_, _ = s.Write(junk(64 << 10)) // the node is right to hang up
						_ = s.Close()
					}
				})
			}
			streams.Wait()
			return nil
		},
	} {
		f.wg.Go(func() { f.repeat(f.ctx, kind, send) })
	}
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // the first only ages the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// The three honest validators are a bare quorum, so the chain needs the victim's votes.
func TestFloodedNodeKeepsCommittingInFlatMemory(t *testing.T) {
	if testing.Short() {
		t.Skip("sends 160 MiB")
	}
	c := newCourtChain(t, 4, chain.DefaultParams())
	var victim *Node
	for _, cfg := range c.homes[:3] {
		cfg.Mempool.MaxTxs, cfg.Mempool.CacheSize = 100, 100 // so that both are full after one wave
		victim = c.start(cfg, false).Node
	}
	awaitHeight(t, victim, 3)

	// A wave is over when every kind has sent this many, and the chain has grown.
	const waveBytes = 40 << 20
	wave := map[string]int64{"consensus": 3000, "mempool": 3000, "topic": 40, "blocksync": 20, "shares": 20, "noise": 10}
	ctx, cancel := context.WithCancel(t.Context())
	f := &flooder{victim: victim, key: c.keys[3], host: newFlooderHost(t, victim), sent: map[string]*atomic.Int64{}, ctx: ctx}
	f.quota = map[string]*atomic.Int64{"topic": {}, "noise": {}}
	for kind := range wave {
		f.sent[kind] = new(atomic.Int64)
	}
	t.Cleanup(func() {
		cancel()
		must(t, f.host.Close())
		f.wg.Wait()
	})
	f.start(t)

	endure := func(waves int64) (heap int64, bytes int64) {
		before := victim.Status()
		goals := map[string]int64{}
		for kind, count := range wave {
			if goals[kind] = f.sent[kind].Load() + waves*count; f.quota[kind] != nil {
				f.quota[kind].Store(goals[kind])
			}
		}
		for kind, goal := range goals {
			await.True(t, "a wave of "+kind, func() bool { return f.sent[kind].Load() >= goal })
		}
		await.True(t, "a wave's bytes", func() bool { return victim.Status().BytesReceived >= before.BytesReceived+waves*waveBytes })
		awaitHeight(t, victim, before.Height+waves*5)
		return liveHeap(), victim.Status().BytesReceived
	}
	heapBefore, bytesBefore := endure(1)
	heap, bytes := endure(3)
	t.Logf("the heap went from %d to %d KiB while the node took %d KiB more", heapBefore>>10, heap>>10, (bytes-bytesBefore)>>10)
	// Bounded caches are still filling in all three nodes.
	if heap-heapBefore > waveBytes {
		t.Error("the heap grows with the flood")
	}
}

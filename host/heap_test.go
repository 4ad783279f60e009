package host

import (
	"context"
	"fmt"
	"io"
	"net"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	libp2phost "github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	"github.com/marcopolo/simnet"
	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

type simSource struct{}

func (simSource) PreferredSourceIPForDestination(*net.UDPAddr) (net.IP, error) {
	return net.IPv4(10, 0, 0, 1), nil
}

// plug joins a host to a router that, unlike a sim, keeps nothing of hosts that have gone.
func plug(router *simnet.PerfectRouter) (transports []libp2p.Option, unplug func() error) {
	var manager *quicreuse.ConnManager
	return []libp2p.Option{
		libp2p.QUICReuse(func() (_ *quicreuse.ConnManager, err error) {
			manager, err = quicreuse.NewConnManager([32]byte{}, [32]byte{},
				quicreuse.OverrideSourceIPSelector(func() (quicreuse.SourceIPSelector, error) { return simSource{}, nil }),
				quicreuse.OverrideListenUDP(func(_ string, addr *net.UDPAddr) (net.PacketConn, error) {
					conn := simnet.NewSimConn(addr)
					conn.SetUpPacketReceiver(router)
					router.AddNode(addr, conn)
					return conn, nil
				}))
			return manager, err
		}),
		libp2p.Transport(quic.NewTransport),
		libp2p.DisableIdentifyAddressDiscovery(),
	}, func() error { return manager.Close() }
}

func liveHeap() int {
	runtime.GC()
	runtime.GC() // the first only ages the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// checkHeap has a host visited by fresh identities, and checks that they leave nothing behind.
func checkHeap(t *testing.T, visitors int, visit func(*testing.T, *Host, libp2phost.Host)) {
	simulate(t, func(t *testing.T, _ *sim) {
		router := new(simnet.PerfectRouter)
		place := func(cfg Config, addr string) Config {
			transports, unplug := plug(router)
			t.Cleanup(func() { must(t, unplug()) })
			cfg.Listen, cfg.Transports = addrs(addr), transports
			return cfg
		}
		// A host with no connection at all would go on redialling its visitors.
		seed := newHost(t, place(Config{Seed: true}, "/ip4/10.0.0.1/udp/3/quic-v1"))
		h := startHost(t, place(Config{Bootstrap: infos(seed)}, "/ip4/10.0.0.1/udp/1/quic-v1"))
		join(t, h, "txs")

		round := func() (after, later int) {
			for range visitors {
				transports, unplug := plug(router)
				v, err := libp2p.New(append(transports, libp2p.ListenAddrStrings("/ip4/10.0.0.1/udp/2/quic-v1"),
					libp2p.UserAgent(strings.Repeat("x", 4000)), libp2p.DisableMetrics(), libp2p.DisableRelay(),
					libp2p.ResourceManager(&network.NullResourceManager{}))...)
				must(t, err)
				v.SetStreamHandler(h.ProtocolID("echo"), serveEcho)
				v.SetStreamHandler(pubsub.GossipSubID_v11, func(s network.Stream) { _, _ = io.Copy(io.Discard, s) })
				must(t, v.Connect(t.Context(), infos(h)[0]))
				await.True(t, "GossipSub to take the visitor", func() bool { return slices.Contains(h.pubsub.ListPeers(""), v.ID()) })
				visit(t, h, v)
				must(t, v.Close())
				must(t, unplug())
				await.True(t, "the visitor to go", func() bool { return !slices.Contains(h.pubsub.ListPeers(""), v.ID()) })
			}
			after = liveHeap()
			time.Sleep(20 * time.Minute)
			return after, liveHeap()
		}
		_, baseline := round() // Go's maps keep the room they once needed
		after, later := round()
		t.Logf("baseline %d KiB; %+d KiB after %d visitors; %+d KiB twenty minutes later",
			baseline>>10, (after-baseline)>>10, visitors, (later-baseline)>>10)
		if stored := h.Libp2p().Peerstore().Peers(); len(stored) != 2 {
			t.Errorf("the peerstore holds %d peers, want the host and its seed", len(stored))
		}
		if later-baseline > 40<<10 {
			t.Error("the heap did not return to its baseline")
		}
	})
}

func TestChurningIdentitiesLeaveTheHeapFlat(t *testing.T) {
	checkHeap(t, 30, func(*testing.T, *Host, libp2phost.Host) {})
}

func TestMadeUpTopicsLeaveTheHeapFlat(t *testing.T) {
	var made int
	checkHeap(t, 5, func(t *testing.T, h *Host, v libp2phost.Host) {
		rpc := new(pubsubpb.RPC)
		for range 2000 {
			made++
			topic := string(h.ProtocolID(fmt.Sprintf("%060d", made)))
			rpc.Subscriptions = append(rpc.Subscriptions, &pubsubpb.RPC_SubOpts{Topicid: &topic, Subscribe: proto.Bool(true)})
		}
		sendRaw(t, v, h, rpc)
		await.True(t, "the topics to arrive", func() bool { return len(h.pubsub.ListPeers(rpc.Subscriptions[0].GetTopicid())) == 1 })
	})
}

func TestAWeakContextEndsItsLiveChildrenAndDropsTheRest(t *testing.T) {
	parent, end := context.WithCancel(t.Context())
	weak := newWeakContext(parent)
	live, cancel := context.WithCancel(weak)
	defer cancel()
	for range 10 {
		for range 100 {
			weak.AfterFunc(func() { _ = live })
		}
		runtime.GC()
	}
	if len(weak.children) > 300 {
		t.Errorf("holding %d children", len(weak.children))
	}
	end()
	await.True(t, "the live child to end", func() bool { return live.Err() != nil })
}

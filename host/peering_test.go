package host

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/ping"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

func TestMeshFormsAroundALateSeedAndHealsAfterRestarts(t *testing.T) {
	cfg := Config{Listen: addrs(loopbackTCP, loopbackQUIC)}
	seed := newHost(t, cfg)
	cfg.Bootstrap = infos(seed)
	seedConfig := stop(t, seed)
	hosts := []*Host{nil, startHost(t, cfg), startHost(t, cfg), startHost(t, cfg)}
	hosts[0] = startHost(t, seedConfig)
	await.True(t, "a full mesh", fullMesh(hosts...))
	for i := range 2 {
		hosts[i] = startHost(t, stop(t, hosts[i]))
		await.True(t, "the mesh to heal", fullMesh(hosts...))
	}

	// With the seed gone, only the others' memory can bring a node back.
	await.True(t, "identification", func() bool { return hosts[2].dht.RoutingTable().Find(hosts[1].ID()) != "" })
	must(t, hosts[0].Close())
	hosts[1] = startHost(t, stop(t, hosts[1]))
	await.True(t, "the mesh to heal without its seed", fullMesh(hosts[1:]...))
}

func TestNodesBehindOnePrivateAddressFindEachOtherQuicklyThenRest(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		hosts := s.network(t, 10, Config{})
		for _, h := range hosts {
			join(t, h, "txs")
		}
		await.Within(t, time.Second, "a full mesh", fullMesh(hosts...))

		time.Sleep(2 * time.Minute)
		before := hosts[1].Traffic()
		time.Sleep(2 * time.Minute)
		after := hosts[1].Traffic()
		rate := (after.In + after.Out - before.In - before.Out) / 120
		t.Logf("an idle node moves %d bytes a second", rate)
		if rate > 200 {
			t.Error("that is too many")
		}
	})
}

func TestARestartedSeedIsFoundByNodesWithEnoughPeers(t *testing.T) {
	seed, other := startHost(t, Config{}), newHost(t, Config{})
	h := startHost(t, Config{TargetPeers: 1, Bootstrap: infos(seed), Persistent: infos(other)})
	await.True(t, "both peers", func() bool { return isMember(h, seed) && isMember(h, other) })
	seed = startHost(t, stop(t, seed))
	await.True(t, "the redial", fullMesh(h, seed))
}

func TestPersistentPeersAreRedialledSoon(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		b := newHost(t, s.place(Config{}))
		a := startHost(t, s.place(Config{Persistent: infos(b), DisableDHT: true}))
		await.Within(t, time.Second, "the first dial", fullMesh(a, b))
		time.Sleep(time.Second)
		b.Disconnect(a.ID(), errors.New("test"))
		await.Within(t, time.Second, "the redial", fullMesh(a, b))

		b.Ban(a.ID(), errors.New("test"))
		time.Sleep(banTerm)
		await.Within(t, maxRedial+time.Second, "the redial after a long refusal", fullMesh(a, b))
		time.Sleep(time.Second)
		a.Ban(b.ID(), errors.New("test"))
		time.Sleep(protectedBanTerm)
		await.Within(t, time.Second, "the redial after our own ban", fullMesh(a, b))
	})
}

func TestAFullHostKeepsItsOldAndPersistentPeers(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		friend := newHost(t, s.place(Config{}))
		h := newHost(t, s.place(Config{TargetPeers: 1, DisableDHT: true, Persistent: []peer.AddrInfo{{ID: friend.ID()}}}))
		h.gate.maxPeers = 6
		var visitors []*Host
		for range 8 {
			v := newHost(t, s.place(Config{}))
			_ = v.connect(t.Context(), infos(h)[0]) // the last two are refused
			visitors = append(visitors, v)
		}
		dial(t, friend, h)
		time.Sleep(time.Second)
		if peerCount(h) != 7 {
			t.Errorf("admitted %d peers, want 6 and the persistent one", peerCount(h))
		}

		go func() { _ = h.Run(t.Context()) }()
		time.Sleep(visitTime)
		for i, v := range append(visitors, friend) {
			if want := i < 4 || v == friend; linked(h, v) != want {
				t.Errorf("peer %d kept: %v", i, !want)
			}
		}
	})
}

func TestWithoutTheDHTOnlyNamedPeersAreDialled(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		hosts := s.network(t, 3, Config{})
		private := startHost(t, s.place(Config{DisableDHT: true, Persistent: infos(hosts[0])}))
		time.Sleep(time.Minute)
		if peerCount(private) != 1 {
			t.Errorf("%d peers", peerCount(private))
		}
	})
}

func TestBeingAloneIsWarnedOfAgainAndAgain(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		gone := newHost(t, s.place(Config{}))
		var logs [4]journal
		startHost(t, s.place(Config{Bootstrap: infos(gone), Logger: logs[0].logger()}))
		must(t, gone.Close())
		foreign := startHost(t, s.place(Config{ChainID: "other"}))
		startHost(t, s.place(Config{Bootstrap: infos(foreign), Logger: logs[1].logger()}))
		seed := startHost(t, s.place(Config{Logger: logs[2].logger()}))
		time.Sleep(10 * time.Second)
		startHost(t, s.place(Config{Bootstrap: infos(seed), Logger: logs[3].logger()}))
		time.Sleep(time.Minute)

		for i, cause := range []string{"failed to dial", "is not on chain"} {
			if logs[i].count("no peer is reachable") != 5 || logs[i].count(cause) < 4 {
				t.Errorf("want five warnings, with %q:\n%s", cause, &logs[i])
			}
		}
		if text := logs[2].String() + logs[3].String(); text != "" {
			t.Errorf("needless warnings:\n%s", text)
		}
	})
}

func TestAStockHostFindsOurNodesAndCanStoreNothing(t *testing.T) {
	seed := startHost(t, Config{})
	node := startHost(t, Config{Bootstrap: infos(seed)})
	await.True(t, "the seed to list the node", func() bool { return seed.dht.RoutingTable().Size() == 1 })

	stock, err := libp2p.New(libp2p.NoListenAddrs, libp2p.Transport(tcp.NewTCPTransport), libp2p.DisableMetrics())
	must(t, err)
	defer stock.Close()
	client, err := dht.New(stock, dht.ProtocolPrefix("/rowcast/"+testChain), dht.Mode(dht.ModeClient))
	must(t, err)
	defer client.Close()
	must(t, stock.Connect(t.Context(), infos(seed)[0]))
	await.True(t, "the client to list the seed", func() bool { return client.RoutingTable().Size() > 0 })

	found, err := client.FindPeer(t.Context(), node.ID())
	must(t, err)
	must(t, stock.Connect(t.Context(), found))
	must(t, (<-ping.Ping(t.Context(), stock, node.ID())).Error)

	for _, kind := range []dhtpb.Message_MessageType{dhtpb.Message_GET_PROVIDERS, dhtpb.Message_GET_VALUE} {
		if _, err := client.MessageSender().SendRequest(t.Context(), seed.ID(), dhtpb.NewMessage(kind, []byte("key"), 0)); !errors.Is(err, network.ErrReset) {
			t.Errorf("%v: %v", kind, err)
		}
	}

	must(t, node.Close())
	await.True(t, "the seed to forget the node", func() bool { return seed.dht.RoutingTable().Size() == 0 })
}

func TestMadeUpPeersCannotGrowTheBookOrDisplaceRealOnes(t *testing.T) {
	b, now := make(book), time.Now()
	b.configure([]peer.AddrInfo{{ID: "seed", Addrs: addrs(loopbackTCP)}}, nil)
	b.add(peer.AddrInfo{ID: "friend", Addrs: addrs(loopbackTCP)}, met)
	for i := range 2 * maxContacts {
		b.add(peer.AddrInfo{ID: peer.ID(fmt.Sprint(i)), Addrs: addrs(loopbackTCP)}, hearsay)
	}
	if len(b) != maxContacts+1 {
		t.Errorf("%d contacts", len(b))
	}
	for range maxHearsayDials + 1 {
		for _, c := range b.absent(nil, now) {
			c.dialled(now, false)
		}
	}
	if len(b) != 2 || b["seed"] == nil || b["friend"] == nil {
		t.Errorf("%d contacts are left", len(b))
	}
}

func TestHearsayOnlyAddsToTheAddressesOfAPeerThatWeMet(t *testing.T) {
	b, known := make(book), addrs("/ip4/127.0.0.1/tcp/1")
	b.add(peer.AddrInfo{ID: "friend", Addrs: known}, met)
	b["friend"].dials++
	for port := 2; port < 20; port++ {
		told := addrs(fmt.Sprint("/ip4/127.0.0.1/tcp/", port))
		b.add(peer.AddrInfo{ID: "friend", Addrs: told}, hearsay)
		if got := b["friend"].Addrs; len(got) > maxAddrsPerPeer || !got[0].Equal(known[0]) || !got[len(got)-1].Equal(told[0]) {
			t.Fatalf("after hearing of %v, the addresses are %v", told, got)
		}
	}
}

func TestPeersCannotPointUsAtAddressesNearerThanThemselves(t *testing.T) {
	told := addrs("/ip4/127.0.0.1/tcp/1", "/ip4/10.0.0.1/tcp/1", "/dns4/node.example.com/tcp/1")
	for i, source := range told {
		if got := credibleAddrs(told, source); !slices.EqualFunc(got, told[i:], multiaddr.Multiaddr.Equal) {
			t.Errorf("from %s we took %v", source, got)
		}
	}
	if got := credibleAddrs(slices.Repeat(told, 100), told[0]); len(got) != maxAddrsPerPeer {
		t.Errorf("took %d addresses", len(got))
	}
}

func TestPeersThatCameToUsCannotBeOurOnlyOnes(t *testing.T) {
	if got := shortfall(slices.Repeat([]neighbour{{member: true}}, 20), 12); got != 4 {
		t.Errorf("short of %d peers", got)
	}
}

func BenchmarkMeshOfEight(b *testing.B) {
	for b.Loop() {
		hosts := []*Host{startHost(b, Config{})}
		for range 7 {
			hosts = append(hosts, startHost(b, Config{Bootstrap: infos(hosts[0])}))
		}
		await.True(b, "a full mesh", fullMesh(hosts...))
		for _, h := range hosts {
			must(b, h.Close())
		}
	}
}
